"""The floor of the transactions workload: read each month, and sum its values and quantities by item."""

import sys
from pathlib import Path

import duckdb
import pandas as pd

SUMS = "select cell, item, sum(price * quantity), sum(quantity) from read_parquet(?) group by all"
months = [duckdb.execute(SUMS, [str(path)]).df() for path in sorted(Path(sys.argv[1]).glob("*.parquet"))]
print(len(pd.concat(months)))
