"""The floor of an index: read the sample and every month, and sum by month and by some of its columns.

index_floor.py FOLDER COLUMNS
"""

import sys

import duckdb
import pandas as pd

select = f"""
select {sys.argv[2]}, prices.file_index, sum(value * price)
from read_csv($months) as prices join read_csv($sample) as sample using (item)
group by all
"""
files = {"months": f"{sys.argv[1]}/20*.csv", "sample": f"{sys.argv[1]}/sample.csv"}
frame: pd.DataFrame = duckdb.execute(select, files).df()
print(len(frame))
