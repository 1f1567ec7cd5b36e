"""Finds the different values of a long column of text, quickly."""

import polars as pl

_SAMPLE = 1000


def distinct_texts(column: pl.Series) -> pl.Series:
    """Give a column's different texts, without null, in any order.

    A patient's rows mostly come together, and comparing neighbours costs far less than hashing.
    """
    if column.null_count() == len(column):
        return column.clear()
    if len(column) > _SAMPLE and len(column.head(_SAMPLE).rle()) < _SAMPLE / 10:
        column = column.filter(column.ne_missing(column.shift()))
    return column.unique().drop_nulls()
