"""Which known layout some tables are of, by their headers."""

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
    """Of several that fit, the one that most tables fit, and then the one with most of its marks."""
    if chosen == "none":
        return None
    scores = {}
    for name in [chosen] if chosen else known_layouts():
        own = [headers for headers in tables if sources_of(name, headers)]
        # A table of patients by itself may go with anyone's readings.
        if any("time" in one.columns or not one.columns for headers in own for one in sources_of(name, headers)):
            marks = _keys(known_layouts()[name].marks) & _keys(header for headers in own for header in headers)
            scores[name] = len(own), len(marks), name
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
def sources_of(layout: str, headers: Headers) -> tuple[SourceTable, ...]:
    keys = _keys(headers)
    sources = known_layouts()[layout].sources
    return tuple(source for source in sources if _keys(source.needs) <= keys and not _keys(source.lacks) & keys)


@lru_cache(maxsize=512)
def is_known_table(headers: Headers) -> bool:
    keys = _keys(headers)
    return any(needs <= keys for needs in _all_needs())


def is_confirmed(layout: KnownLayout, tables: Sequence[Table], files: Sequence[str]) -> bool:
    if layout.confirmed_by_file and any(re.search(layout.confirmed_by_file, name) for name in files):
        return True
    if layout.confirmed_by:
        return any(
            cells.str.contains(pattern).any()
            for header, pattern in layout.confirmed_by.items()
            for table in tables
            for cells in _distinct(table, [header])
        )
    return not all(_has_items_of_its_own(layout, table) for table in tables)


def _has_items_of_its_own(layout: KnownLayout, table: Table) -> bool:
    """Whether it has the layout's headers, but labels for items of which the layout knows none."""
    sources = [source for source in sources_of(layout.name, tuple(table.headers)) if source.items]
    if not sources or "label" not in _keys(table.headers):
        return False
    listed = _keys(item for source in sources for own in dict(items_of(source.items or "")).values() for item in own)
    written = (cells for source in sources for cells in _distinct(table, source.columns["channel"]))
    return listed.isdisjoint(name_key(item.removesuffix(".0")) for cells in written for item in cells)


def _distinct(table: Table, headers: Iterable[str]) -> list[pl.Series]:
    own = (
        column for name, column in zip(table.headers, table.columns, strict=True) if name_key(name) in _keys(headers)
    )
    return [
        one.unique().drop_nulls().cast(pl.String) for one in own if one.dtype == pl.String or one.dtype.is_numeric()
    ]


@lru_cache(maxsize=1)
def _all_needs() -> set[frozenset[str]]:
    return {_keys(source.needs) for layout in known_layouts().values() for source in layout.sources}


def _keys(headers: Iterable[str]) -> frozenset[str]:
    return frozenset(map(name_key, headers))
