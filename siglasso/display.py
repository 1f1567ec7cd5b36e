"""Tables for a terminal or a notebook, and a report's summary in them. Users' text stays text in both."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

MAX_ROWS = 20
_REPORT_HEADER = ("", "Results", "Patients", "Model", "Last result", "No vitals", "Mean", "Coverage")


class Section(NamedTuple):
    """A titled table with notes under it. Its first `text_columns` hold text, and the rest numbers."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    notes: Sequence[str] = ()
    text_columns: int = 0

    def lines(self) -> list[str]:
        """The section as lines for a terminal."""
        table = table_lines(self.header, self.rows, self.text_columns)
        return [terminal_safe(self.title), *table, *map(terminal_safe, self.notes)]

    def html(self) -> str:
        """The section as HTML for a notebook, with all its text escaped."""

        def row(cells: Iterable[object], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        table = f"<table><thead>{row(self.header, 'th')}</thead><tbody>{body}</tbody></table>"
        return f"<p><b>{escape(self.title)}</b></p>{table}{''.join(f'<p>{escape(note)}</p>' for note in self.notes)}"


def terminal_safe(text: str) -> str:
    """Make text safe to print in a terminal, by spelling out escapes, line breaks and other invisible characters."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def table_lines(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int | None) -> Iterator[str]:
    """Lay out a table as lines of aligned columns. Nothing is wrapped or cut short.

    Columns after the first `text_columns` are numbers, set to the right. With None, all are text.
    """
    cells = [[terminal_safe(str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell.ljust(width) if text_columns is None or place < text_columns else cell.rjust(width)
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        yield "  ".join(padded).rstrip()


def as_text(sections: Iterable[Section]) -> str:
    """Sections as text for a terminal, with a blank line between them."""
    return "\n\n".join("\n".join(section.lines()) for section in sections)


def as_html(sections: Iterable[Section]) -> str:
    """Sections as HTML for a notebook."""
    return "".join(section.html() for section in sections)


def number_rows(columns: Sequence[Sequence[float]]) -> list[list[str]]:
    """Format columns as a table's rows: times first, then numbers to four figures. A long table keeps its two ends."""
    count = len(columns[0])
    shown = range(count) if count <= MAX_ROWS else [*range(MAX_ROWS // 2), None, *range(count - MAX_ROWS // 2, count)]
    styles = [".10g", *[".4g"] * (len(columns) - 1)]
    styled = list(zip(columns, styles, strict=True))
    return [["…" if row is None else _number(column[row], style) for column, style in styled] for row in shown]


def _number(value: float, style: str) -> str:
    """Format a number in this style, or as a dash if it is NaN."""
    return "-" if math.isnan(value) else format(value, style)


def report_sections(report: Mapping[str, Any]) -> Iterator[Section]:
    """Summarise a report's JSON, as a table of errors and coverage for each target.

    Results with an earlier one and those without get a row each.
    """
    for target, of_target in report["targets"].items():
        parts = [scores for scores in (of_target["anchored"], of_target["cold"]) if scores] or [of_target["overall"]]
        yield Section(
            f"{target} ({of_target['source']}): RMSE of the model and its baselines, and 90% interval coverage",
            _REPORT_HEADER,
            [_scores_row(scores) for scores in parts],
            [f"Note: {note}" for note in of_target["notes"]],
            text_columns=1,
        )


def _scores_row(scores: Mapping[str, Any]) -> list[str]:
    """One row of a report's table: its label, counts, each RMSE, and the coverage."""
    errors = (scores[name] for name in ("model", "last_result", "without_vitals", "training_mean"))
    counts = f"{scores['results']:,}", f"{scores['patients']:,}"
    coverage = "-" if scores["coverage"] is None else f"{scores['coverage']:.0%}"
    return [scores["label"], *counts, *(f"{error['rmse']:#.4g}" if error else "-" for error in errors), coverage]
