"""The floor of a survey: read the wave, and sum each variable by PSU and domain. floor.py FOLDER"""

import sys

import duckdb
import pandas as pd

wave = duckdb.read_parquet(f"{sys.argv[1]}/2025.parquet")
sums = ", ".join(f"sum(weight * y{number})" for number in range(1, 6))
frame: pd.DataFrame = wave.aggregate(f"psu, industry, {sums}").df()
print(len(frame))
