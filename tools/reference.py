"""Writes the manual's generated parts from the code: `make reference`.

A page marks one with `<!-- generated: NAME -->` and `<!-- end -->`, where NAME is a key of `PARTS`.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import typer

from app.alerts import defaults
from app.alerts.course import priority_of, worse_by
from app.alerts.judging import Finding
from app.alerts.rules import OF_MEASUREMENTS
from app.alerts.wording import ENDINGS
from app.cli.main import commands
from app.settings import MEBIBYTE, Settings
from siglasso.client.types import ReadOptions
from siglasso.clinical.blood_products import RED_CELL_CODES
from siglasso.clinical.channels import KNOWN_CHANNELS, built_in_kind
from siglasso.clinical.loinc import LOINC
from siglasso.clinical.names import COMMON_NAMES
from siglasso.clinical.units import CONVERSIONS, SAME
from tools.reading_options import write_sources

DOCS = Path(__file__).parents[1] / "docs"
PART = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_SHORT_NAME = 10
_SHARED = {*ReadOptions.__annotations__, "profile", "url"}
"""Options that many commands have, and that the page describes once."""


def settings() -> Iterator[str]:
    for name, field in Settings.model_fields.items():
        default = field.default
        if name.endswith("_bytes"):
            default = f"{default // MEBIBYTE} MiB"
        shown = json.dumps(default) if isinstance(default, bool | list) else default
        notes = [] if default in (None, [], {}) else [str(shown)]
        notes += [f"at least {limit.ge:g}" for limit in field.metadata if getattr(limit, "ge", 0) > 1]
        brackets = f" ({', '.join(notes)})" if notes else ""
        yield f"- `SIGLASSO_{name.upper()}`{brackets}: {field.description}"


def channels() -> Iterator[str]:
    def row(name: str) -> list[str]:
        channel = KNOWN_CHANNELS[name]
        others = {conversion: unit for unit, conversion in reversed(CONVERSIONS[name].items()) if conversion != SAME}
        return [
            f"`{name}`",
            built_in_kind(name) or "",
            channel.unit or "",
            ", ".join(sorted(map(_as_written, others.values()))),
            f"{channel.low:,g} to {channel.high:,g}",
            ", ".join(LOINC.get(name, "").split()),
            ", ".join(other for other in COMMON_NAMES[name].split()[:3] if len(other) <= _SHORT_NAME),
        ]

    header = ["Channel", "Kind", "Unit", "Converted from", "Plausible", "LOINC", "Also called"]
    return _table(header, map(row, KNOWN_CHANNELS))


def _as_written(spelling: str) -> str:
    """The code keeps units in lower case."""
    usual = {"kpa": "kPa", "°f": "°F", "meq/l": "mEq/L", "[lb_av]": "lb", "1": "a fraction"}
    return usual.get(spelling) or re.sub(r"(?<!mo)l$", "L", spelling)


def red_cells() -> Iterator[str]:
    return (f"- {system}: {', '.join(codes.split())}" for system, codes in RED_CELL_CODES.items())


def rules() -> Iterator[str]:
    for rule in (*defaults.HAEMOGLOBIN, defaults.STALE):
        fields = rule.model_dump(include={"below", "above", "probability", "amount", "hours"}, exclude_none=True)
        limits = " and ".join(f"`{name}` {value:g}" for name, value in fields.items())
        usual = priority_of(rule, Finding("raise"))
        critical = ", or high for a critical result" * (not rule.priority and rule.kind in OF_MEASUREMENTS)
        priority = f". Its priority is {usual}{critical}"
        again = f" It alerts again when worse by {worse_by(rule):g}." if worse_by(rule) else ""
        yield f"- `{rule.name}` is a `{rule.kind}` rule with {limits}{priority}.{again}"


def endings() -> Iterator[str]:
    return (f"- `{ending}`: {words}" for ending, words in ENDINGS.items())


def command_list() -> Iterator[str]:
    for path, command in _leaves(typer.main.get_command(commands()), []):
        arguments = [one.name.upper() for one in command.params if one.param_type_name == "argument"]
        options = [one for one in command.params if one.param_type_name == "option"]
        flags = ", ".join(f"`{one.opts[0]}`" for one in options if one.name not in _SHARED)
        summary = command.help.partition("\n")[0]
        yield f"- `{' '.join([*path, *arguments])}`: {summary}{f' It takes {flags}.' * bool(flags)}"


def reading_options() -> Iterator[str]:
    preview = dict(_leaves(typer.main.get_command(commands()), []))["preview",]
    return (f"- `{one.name}`: {one.help}" for one in preview.params if one.name in ReadOptions.__annotations__)


def _leaves(command: Any, path: list[str]) -> Iterator[tuple[tuple[str, ...], Any]]:
    if not hasattr(command, "commands"):
        yield tuple(path), command
    for name, below in getattr(command, "commands", {}).items():
        yield from _leaves(below, [*path, name])


def _table(header: list[str], rows: Iterable[list[str]]) -> Iterator[str]:
    return (f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))


PARTS: dict[str, Callable[[], Iterator[str]]] = {
    part.__name__: part for part in (settings, channels, red_cells, rules, endings, command_list, reading_options)
}


def brought_up_to_date(page: str) -> str:
    return PART.sub(lambda found: "\n".join([found[1], *PARTS[found[2]](), "", found[3]]), page)


if __name__ == "__main__":
    write_sources()
    for path in DOCS.rglob("*.md"):
        path.write_text(brought_up_to_date(path.read_text()))
