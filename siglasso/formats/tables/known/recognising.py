"""Tells which known layout some tables are of, by their headers."""

import re
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache

import polars as pl

from siglasso.clinical.names import name_key
from siglasso.errors import InvalidInputError
from siglasso.formats.tables.known.schema import KnownLayout, SourceTable, items_of, known_layouts
from siglasso.formats.tables.table import Table
from siglasso.notices import notice, values

Headers = tuple[str, ...]


def recognise(tables: Collection[Headers], chosen: str | None) -> KnownLayout | None:
    """Find the known layout that tables with these headers are of, or None.

    `chosen` is the option `layout`: "none" gives None, and a named layout is refused if no table fits it. A table of
    patients alone is no fit. Of several layouts, it takes the one that most tables fit, and then the one with most of
    its telling headers (`marks`).
    """
    if chosen == "none":
        return None
    scores = {}
    for name in [chosen] if chosen else known_layouts():
        fitting = [headers for headers in tables if matching_tables(name, headers)]
        # A table of patients by itself may go with anyone's readings.
        if any(
            "time" in source.columns or not source.columns
            for headers in fitting
            for source in matching_tables(name, headers)
        ):
            marks = _keys(known_layouts()[name].marks) & _keys(header for headers in fitting for header in headers)
            scores[name] = len(fitting), len(marks), name
    if chosen and not scores:
        needs = dict.fromkeys(tuple(source.needs) for source in known_layouts()[chosen].sources)
        raise InvalidInputError(
            notice(
                "invalid_option",
                "No table is of the layout {layout}. It needs the headers {needs}. Check {option:layout}.",
                layout=chosen,
                needs=values.listed(map(values.headers, needs), "; or ", most=None),
            )
        )
    return known_layouts()[max(scores.values())[2]] if scores else None


@lru_cache(maxsize=512)
def matching_tables(layout: str, headers: Headers) -> tuple[SourceTable, ...]:
    """List the kinds of table in the named layout that these headers fit: all their `needs` and none of `lacks`."""
    keys = _keys(headers)
    sources = known_layouts()[layout].sources
    return tuple(source for source in sources if _keys(source.needs) <= keys and not _keys(source.lacks) & keys)


@lru_cache(maxsize=512)
def is_known_table(headers: Headers) -> bool:
    """Whether these headers include all that some table of some known layout needs."""
    keys = _keys(headers)
    return any(needs <= keys for needs in _all_needs())


def is_confirmed(layout: KnownLayout, tables: Sequence[Table], files: Sequence[str]) -> bool:
    """Whether the tables' cells or the files' names bear out a layout that was recognised by headers alone.

    One with no `confirmed_by` is taken as confirmed, unless every table has labels and only items that it does not
    know.
    """
    if layout.confirmed_by_file and any(re.search(layout.confirmed_by_file, name) for name in files):
        return True
    if layout.confirmed_by:
        return any(
            cells.str.contains(pattern).any()
            for header, pattern in layout.confirmed_by.items()
            for table in tables
            for cells in _distinct_cells(table, [header])
        )
    return not all(_has_items_of_its_own(layout, table) for table in tables)


def _has_items_of_its_own(layout: KnownLayout, table: Table) -> bool:
    """Whether a table has the layout's headers, but labels for items of which the layout knows none."""
    sources = [source for source in matching_tables(layout.name, tuple(table.headers)) if source.items]
    if not sources or "label" not in _keys(table.headers):
        return False
    listed = _keys(
        item for source in sources for section in dict(items_of(source.items or "")).values() for item in section
    )
    written = (cells for source in sources for cells in _distinct_cells(table, source.columns["channel"]))
    return listed.isdisjoint(name_key(item.removesuffix(".0")) for cells in written for item in cells)


def _distinct_cells(table: Table, headers: Iterable[str]) -> list[pl.Series]:
    """Give the different cells, as text, of each column that has one of these headers."""
    keys = _keys(headers)
    columns = (column for name, column in zip(table.headers, table.columns, strict=True) if name_key(name) in keys)
    return [
        column.unique().drop_nulls().cast(pl.String)
        for column in columns
        if column.dtype == pl.String or column.dtype.is_numeric()
    ]


@lru_cache(maxsize=1)
def _all_needs() -> set[frozenset[str]]:
    """The keys of the headers that each source of each known layout needs."""
    return {_keys(source.needs) for layout in known_layouts().values() for source in layout.sources}


def _keys(headers: Iterable[str]) -> frozenset[str]:
    return frozenset(map(name_key, headers))
