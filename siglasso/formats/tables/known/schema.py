"""The schema of a known layout's file. Headers and items match whatever their letter case, spaces and underscores."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Literal

from pydantic import Field

from siglasso.records import Frozen


class SourceTable(Frozen):
    """One kind of table in a known layout. A file may be several sources at once, if its rows are of several kinds."""

    name: str
    needs: list[str]
    """The headers by which it is known."""
    lacks: list[str] = Field(default_factory=list)
    columns: dict[str, list[str]] = Field(default_factory=dict)
    """By field, the headers that may hold it. In each row the first that is filled counts.

    A field is one of patient_id, person_id, stay, time, time_of_day (for a time that is only a date), channel (the
    item), value, unit, comparator, revised (of results of one item and time, only the greatest counts), birth_date,
    birth_year, age_year (the year in which `age` held), or a channel with an optional unit, such as
    "temperature (°C)". With no time, the source is a table of patients.
    """
    only: dict[str, str] = Field(default_factory=dict)
    """By header, a regular expression. Rows that do not match are not this source's."""
    void: dict[str, str] = Field(default_factory=dict)
    """By header, a regular expression. Rows that match were voided."""
    extract: dict[str, str] = Field(default_factory=dict)
    """By header, a regular expression whose first group is all that is read of a cell."""
    admissions: str | None = None
    """A regular expression for the items that are admissions, by which readings that name no stay are given one."""
    discharges: str | None = None
    """A regular expression for the items that are discharges."""
    items: str | None = None
    """The name of its file in `layouts/items`, which maps each item to a channel."""
    item_pattern: str | None = None
    """For a channel column that holds more than the item: a regular expression with the groups `item` and `unit`."""


class KnownLayout(Frozen):
    """The description of a well-known export, such as MIMIC-IV or OMOP: how to recognise it and how to read it."""

    name: str
    marks: list[str] = Field(default_factory=list)
    """Headers that tell it from a layout with the same `needs`."""
    confirmed_by: dict[str, str] = Field(default_factory=dict)
    """By header, a regular expression that some cell must match, where the headers alone could be anyone's."""
    confirmed_by_file: str | None = None
    """A regular expression for the name of a file that confirms it too."""
    passed_over: list[str] = Field(default_factory=list)
    """Its own headers that would mean something else in any other table."""
    time_unit: Literal["hours", "minutes"] | None = None
    """What times that are numbers count, from the start of the stay."""
    names: dict[str, str] = Field(default_factory=dict)
    """As the option `column`. A layout with these is read as any other table is, and its sources only identify it."""
    spellings: dict[str, dict[str, str]] = Field(default_factory=dict)
    """By header, what its cells stand for, such as a unit for a concept's id. An empty text means nothing."""
    hidden_age: float | None = None
    """The age of those whose birth date was moved back by centuries to hide it."""
    why_no_red_cells: str | None = None
    """Why the layout cannot give red cells, as a clause. It starts the warning for an export that has none."""
    sources: list[SourceTable]


class Items(Frozen):
    """The maps from a layout's items to channels. A unit in brackets after a channel overrules the row's."""

    items: dict[str, str]
    patterns: dict[str, str] = Field(default_factory=dict)
    """By regular expression, for items that are free text and not listed."""
    charted: dict[str, str] = Field(default_factory=dict)
    """Copies of the laboratory's results in the bedside chart."""


@cache
def known_layouts() -> dict[str, KnownLayout]:
    """Load every layout in the folder `layouts`, by name."""
    paths = (path for path in files(__package__).joinpath("layouts").iterdir() if path.name.endswith(".toml"))
    layouts = (KnownLayout.model_validate(tomllib.loads(path.read_text("utf-8"))) for path in paths)
    return {layout.name: layout for layout in sorted(layouts, key=lambda layout: layout.name)}


@cache
def items_of(name: str) -> Items:
    """Load the file of this name from the folder `layouts/items`."""
    path = files(__package__).joinpath("layouts", "items", f"{name}.toml")
    return Items.model_validate(tomllib.loads(path.read_text("utf-8")))
