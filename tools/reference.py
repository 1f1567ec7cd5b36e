"""Writes what is generated from the code: `make reference`. That is parts of the manual, and some source code.

A page marks a part with `<!-- generated: NAME -->` and `<!-- end -->`, where NAME is a key of `PARTS`.
The source code is that of `tools.reading_options`.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import typer

from app.alerts import defaults
from app.alerts.course import priority_of, worse_by
from app.alerts.judging import Finding
from app.alerts.rules import OF_MEASUREMENTS
from app.alerts.wording import ENDINGS
from app.cli.main import commands
from app.cli.options import PROFILE_HELP
from app.settings import MEBIBYTE, Settings
from siglasso.clinical.blood_products import RED_CELL_CODES
from siglasso.clinical.channels import KNOWN_CHANNELS, built_in_kind
from siglasso.clinical.loinc import LOINC
from siglasso.clinical.names import COMMON_NAMES
from siglasso.clinical.units import CONVERSIONS, SAME
from siglasso.reading_options import READING_OPTIONS
from tools.codes import all_codes
from tools.reading_options import write_sources

DOCS = Path(__file__).parents[1] / "docs"
PART = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_SHORT_NAME = 10
_SHARED = {*READING_OPTIONS, "profile", "url"}
"""Options that many commands have, and that the page describes once."""


def settings() -> Iterator[str]:
    """The list of the service's settings, with their defaults."""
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
    """The table of the known channels, with their units, plausible ranges and codes."""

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
    """A unit as people write it, from the lower case that the code keeps it in."""
    usual = {"kpa": "kPa", "°f": "°F", "meq/l": "mEq/L", "[lb_av]": "lb", "1": "a fraction"}
    return usual.get(spelling) or re.sub(r"(?<!mo)l$", "L", spelling)


def red_cells() -> Iterator[str]:
    """The list of the codes that mean a transfusion of red cells, by system."""
    return (f"- {system}: {', '.join(codes.split())}" for system, codes in RED_CELL_CODES.items())


def rules() -> Iterator[str]:
    """The list of the default alert rules, with their limits and priorities."""
    for rule in (*defaults.HAEMOGLOBIN, defaults.STALE):
        fields = rule.model_dump(include={"below", "above", "probability", "amount", "hours"}, exclude_none=True)
        limits = " and ".join(f"`{name}` {value:g}" for name, value in fields.items())
        usual = priority_of(rule, Finding("raise"))
        priority = f". Its priority is {usual}"
        if not rule.priority and rule.kind in OF_MEASUREMENTS:
            priority += ", or high for a critical result"
        again = f" It alerts again when worse by {worse_by(rule):g}." if worse_by(rule) else ""
        yield f"- `{rule.name}` is a `{rule.kind}` rule with {limits}{priority}.{again}"


def endings() -> Iterator[str]:
    """The list of the ways in which an alert can end."""
    return (f"- `{ending}`: {words}" for ending, words in ENDINGS.items())


def command_list() -> Iterator[str]:
    """The list of the commands, each with its summary and its own flags."""
    for path, command in _leaves(typer.main.get_command(commands()), []):
        arguments = [param.name.upper() for param in command.params if param.param_type_name == "argument"]
        options = [param for param in command.params if param.param_type_name == "option"]
        flags = ", ".join(f"`{option.opts[0]}`" for option in options if option.name not in _SHARED)
        summary = command.help.partition("\n")[0]
        takes = f" It takes {flags}." if flags else ""
        yield f"- `{' '.join([*path, *arguments])}`: {summary}{takes}"


def reading_options() -> Iterator[str]:
    """The list of the reading options, with their descriptions."""
    yield f"- `profile`: {PROFILE_HELP}"
    yield from (f"- `{name}`: {option.description}" for name, option in READING_OPTIONS.items())


def codes() -> Iterator[str]:
    """The list of the codes of all warnings, errors, reasons and alerts' messages."""
    for _, group in groupby(all_codes(), key=lambda code: code[0]):
        yield f"- {', '.join(f'`{code}`' for code in group)}"


def _leaves(command: Any, path: list[str]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each command under this one that has no subcommands, with the words that call it."""
    if not hasattr(command, "commands"):
        yield tuple(path), command
    for name, below in getattr(command, "commands", {}).items():
        yield from _leaves(below, [*path, name])


def _table(header: list[str], rows: Iterable[list[str]]) -> Iterator[str]:
    """The lines of a Markdown table."""
    return (f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))


PARTS: dict[str, Callable[[], Iterator[str]]] = {
    part.__name__: part
    for part in (settings, channels, red_cells, rules, endings, command_list, reading_options, codes)
}


def brought_up_to_date(page: str) -> str:
    """A page of the manual, with each of its generated parts written afresh."""
    return PART.sub(lambda part: "\n".join([part[1], *PARTS[part[2]](), "", part[3]]), page)


if __name__ == "__main__":
    write_sources()
    for path in DOCS.rglob("*.md"):
        path.write_text(brought_up_to_date(path.read_text()))
