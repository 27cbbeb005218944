"""The supplied workload in the svy package: svy_supplied.py FOLDER [medians]"""

import sys

import polars as pl
import svy

design = svy.Design(wgt="weight", rep_wgts=svy.SdrWgts(prefix="rep", n_reps=80))
estimation = svy.Sample(pl.read_parquet(f"{sys.argv[1]}/2025.parquet"), design).estimation
by = ("state", "sex", "age")

print("name,domain,term,estimate,se")
for cell in estimation.mean("income", by=by, method="replication").estimates:
    domain = ";".join(f"{name}={code}" for name, code in zip(by, cell.by_level, strict=True))
    print(f"income,{domain},,{cell.est},{cell.se}")
for cell in estimation.prop("status", by="state", method="replication").estimates:
    print(f"status,state={cell.by_level[0]},{cell.y_level},{cell.est},{cell.se}")
if sys.argv[2:]:
    for cell in estimation.median("income", by="state", method="replication").estimates:
        print(f"median,state={cell.by_level[0]},0.5,{cell.est},{cell.se}")
