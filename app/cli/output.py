"""What the commands print. Results go to stdout and all else to stderr, and no text can steer the terminal."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from app.cli.flags import with_flags
from siglasso.display import table_lines, terminal_safe
from siglasso.notices import Notice


def say(text: str = "") -> None:
    """Print a line of the result to standard output, with control characters spelt out."""
    print(terminal_safe(text), flush=True)


def tell(text: str) -> None:
    """Print a line that is not the result to standard error, with control characters spelt out."""
    print(terminal_safe(text), file=sys.stderr, flush=True)


def warn(warnings: Iterable[Notice], about: str = "") -> None:
    """Print each warning to standard error, with flags for its options. `about` names whom it concerns."""
    label = f"Warning for {about}" if about else "Warning"
    for warning in warnings:
        tell(f"{label}: {with_flags(warning)}")


def say_json(answer: object) -> None:
    """Print an answer as JSON, indented on a terminal and in one line otherwise."""
    print(json.dumps(answer, indent=2 if sys.stdout.isatty() else None), flush=True)


def say_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, text_columns: int | None = None) -> None:
    """Print rows in aligned columns. Those after the first `text_columns` are numbers, set to the right."""
    for line in table_lines(header, rows, text_columns):
        say(line)


def counted(count: int, thing: str) -> str:
    """A count with its noun, as in "1 reading" or "1,200 readings"."""
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def as_percentage(probability: float) -> str:
    """A probability as a whole percentage, or as "<1%" or ">99%", so that rounding never makes it look certain."""
    if probability < 0.01:
        return "<1%"
    return ">99%" if probability > 0.99 else f"{probability:.0%}"


def to_the_second(timestamp: str) -> str:
    """A timestamp of the service's, which is always in UTC, as in "2026-03-01 09:00:00"."""
    return timestamp[:19].replace("T", " ")


@contextmanager
def progress(label: str) -> Iterator[Callable[[str, float], None]]:
    """Show a progress bar during the block, if standard error is a terminal.

    It pulses until the function that the block gets is called with a label and the share done.
    """
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())
    with bar:
        task = bar.add_task(label, total=None)
        yield lambda label, share: bar.update(task, description=label, total=1, completed=share)
