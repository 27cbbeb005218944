"""The floor of a business survey: read every month, and sum by month, stratum and industry. ... FOLDER"""

import sys

import duckdb
import pandas as pd

select = "select file_index, stratum, industry, sum(weight * sales) from read_csv($months) group by all"
frame: pd.DataFrame = duckdb.execute(select, {"months": f"{sys.argv[1]}/20*.csv"}).df()
print(len(frame))
