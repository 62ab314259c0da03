"""Saves a frame in each format that is read."""

import datetime

import pandas as pd
import pyreadstat
import rdata
import xlwt


def write_xls(frame, path):
    book, day = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    sheet = book.add_sheet("Data")
    for row, values in enumerate([list(frame), *frame.astype(object).to_numpy().tolist()], 2):
        for column, value in enumerate(values, 1):
            if pd.notna(value):
                sheet.write(row, column, value, *[day] * isinstance(value, datetime.date))
    book.save(str(path))


WRITERS = {
    "a.xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "a.xls": write_xls,
    "a.ods": lambda frame, path: frame.to_excel(path, index=False, engine="odf", startrow=2, startcol=1),
    "a.sav": pyreadstat.write_sav,
    "a.zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "a.parquet": lambda frame, path: frame.to_parquet(path),
    "a.dta": lambda frame, path: frame.to_stata(path, write_index=False, convert_dates={"date": "td"}, version=118),
    "old.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "a.xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "a.csv.zip": lambda frame, path: frame.to_csv(path, index=False),
    "a.csv.tar.gz": lambda frame, path: frame.to_csv(path, index=False),
    "a.rds": lambda frame, path: rdata.write_rds(
        path, frame.astype({"date": "string[python]", "place": "string[python]"})
    ),
}
