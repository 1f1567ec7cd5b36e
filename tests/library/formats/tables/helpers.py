import tarfile
import zipfile
from datetime import date, datetime, time, timedelta
from io import BytesIO

import polars as pl
import xlsxwriter

from siglasso.clinical.codes import CodeMap
from siglasso.formats.options import Choices, ReaderOptions
from siglasso.formats.reader import read_file

LONG = "patient_id,time,channel,value,unit\n"
FORMATS = {datetime: "dd/mm/yyyy hh:mm", date: "dd/mm/yyyy", time: "hh:mm", timedelta: "[h]:mm"}


def read(content, codes=None, **choices):
    content = content.encode() if isinstance(content, str) else content
    return read_file(content, ReaderOptions(Choices(**choices), CodeMap(**codes or {})))


def rows(content, **choices):
    return read(content, **choices).frame.rows()


def parquet(**columns):
    file = BytesIO()
    pl.DataFrame({"patient_id": ["a"], "time": [0.0], "channel": ["x"], "value": [1.0]} | columns).write_parquet(file)
    return file.getvalue()


def workbook(settings=None, **sheets):
    file = BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True} | (settings or {})) as book:
        for name, table in sheets.items():
            sheet = book.add_worksheet(name)
            for row, cells in table.items() if isinstance(table, dict) else enumerate(table):
                for column, cell in enumerate(cells):
                    style = book.add_format({"num_format": FORMATS[type(cell)]}) if type(cell) in FORMATS else None
                    sheet.write(row, column, cell, style)
    return file.getvalue()


def zipped(files):
    file = BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def tarred(files):
    file = BytesIO()
    with tarfile.open(fileobj=file, mode="w") as archive:
        for name, text in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(text.encode())
            archive.addfile(entry, BytesIO(text.encode()))
    return file.getvalue()
