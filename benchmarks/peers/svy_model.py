"""The logistic regression in the svy package: svy_model.py FOLDER"""

import sys

import polars as pl
import svy

sample = svy.Sample(
    pl.read_parquet(f"{sys.argv[1]}/2025.parquet"), svy.Design(stratum="stratum", psu="psu", wgt="weight")
)
model = sample.glm.fit("y", x=[f"x{number}" for number in range(1, 20)], family="binomial")
print("name,domain,term,estimate,se")
for one in model.coefs:
    print(f"y,,{one.term.strip('_')},{one.est},{one.se}")
