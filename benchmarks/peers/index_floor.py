"""The floor of an index: read the sample and every month, and sum by cell and month. index_floor.py FOLDER"""

import sys

import duckdb
import pandas as pd

select = """
select cell, prices.filename, sum(value * price)
from read_csv($months, filename = true) as prices join read_csv($sample) as sample using (item)
group by all
"""
files = {"months": f"{sys.argv[1]}/20*.csv", "sample": f"{sys.argv[1]}/sample.csv"}
frame: pd.DataFrame = duckdb.execute(select, files).df()
print(len(frame))
