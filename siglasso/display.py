"""Tables for a terminal or a notebook, and a report's summary in them. Users' text stays text in both."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

MAX_ROWS = 20
_REPORT_HEADER = ("", "Results", "Patients", "Model", "Last result", "No vitals", "Mean", "Coverage")


class Section(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    notes: Sequence[str] = ()
    text_columns: int = 0

    def lines(self) -> list[str]:
        table = table_lines(self.header, self.rows, self.text_columns)
        return [inert(self.title), *table, *map(inert, self.notes)]

    def html(self) -> str:
        def row(cells: Iterable[object], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        table = f"<table><thead>{row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"
        return f"<p><b>{escape(self.title)}</b></p>{table}{''.join(f'<p>{escape(note)}</p>' for note in self.notes)}"


def inert(text: str) -> str:
    """With escapes, line breaks and other invisible characters spelt out."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def table_lines(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int | None) -> Iterator[str]:
    """Columns after the first `text_columns` are numbers, set to the right. Nothing is wrapped or cut short."""
    cells = [[inert(str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell.ljust(width) if text_columns is None or place < text_columns else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        yield "  ".join(padded).rstrip()


def as_text(sections: Iterable[Section]) -> str:
    return "\n\n".join("\n".join(section.lines()) for section in sections)


def as_html(sections: Iterable[Section]) -> str:
    return "".join(section.html() for section in sections)


def number_rows(columns: Sequence[Sequence[float]]) -> list[list[str]]:
    """Times, then numbers to four figures. Of a long table, only the two ends."""
    count = len(columns[0])
    shown = range(count) if count <= MAX_ROWS else [*range(MAX_ROWS // 2), None, *range(count - MAX_ROWS // 2, count)]
    styles = [".10g", *[".4g"] * (len(columns) - 1)]
    styled = list(zip(columns, styles, strict=True))
    return [["…" if row is None else _number(column[row], style) for column, style in styled] for row in shown]


def _number(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def report_sections(report: Mapping[str, Any]) -> Iterator[Section]:
    """Of a report's JSON."""
    for target, found in report["targets"].items():
        parts = [scores for scores in (found["anchored"], found["cold"]) if scores] or [found["overall"]]
        yield Section(
            f"{target} ({found['source']}): RMSE of the model and its baselines, and 90% interval coverage",
            _REPORT_HEADER,
            [_scores_row(scores) for scores in parts],
            [f"Note: {note}" for note in found["notes"]],
            text_columns=1,
        )


def _scores_row(scores: Mapping[str, Any]) -> list[str]:
    errors = (scores[name] for name in ("model", "last_result", "without_vitals", "training_mean"))
    counts = f"{scores['results']:,}", f"{scores['patients']:,}"
    coverage = "-" if scores["coverage"] is None else f"{scores['coverage']:.0%}"
    return [scores["label"], *counts, *(f"{e['rmse']:#.4g}" if e else "-" for e in errors), coverage]
