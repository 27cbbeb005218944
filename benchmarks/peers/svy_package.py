"""A workload in the svy package: svy_package.py {tables,bootstrap} FOLDER"""

import sys

import polars as pl
import svy

workload, folder = sys.argv[1:]
margins: dict[str, dict[int, float]] = {}
for variable, level, total in pl.read_csv(f"{folder}/controls.csv").iter_rows():
    margins.setdefault(variable, {})[level] = total
design = svy.Design(stratum="stratum", psu="psu", wgt="weight")
sample = svy.Sample(pl.read_parquet(f"{folder}/2025.parquet"), design)
variables = [f"y{number}" for number in range(1, 6)]

if workload == "bootstrap":
    by = "region"
    sample = sample.weighting.create_bs_wgts(n_reps=500, rstate=1).weighting.rake(controls=margins, tol=1e-8)
    tables = sample.estimation.mean(variables, by=by, method="replication", variance_center="estimate")
else:
    by = "industry"
    sample = sample.weighting.calibrate(controls={svy.Cat(name): totals for name, totals in margins.items()})
    tables = sample.estimation.total(variables, by=by)

print("name,domain,estimate,se")
for name, table in zip(variables, tables, strict=True):
    for cell in table.estimates:
        print(f"{name},{by}={cell.by_level[0]},{cell.est},{cell.se}")
