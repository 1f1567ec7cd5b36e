"""What the commands print. Results go to stdout and all else to stderr, and no text can steer the terminal."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from app.cli.flags import with_flags
from siglasso.display import inert, table_lines
from siglasso.notices import Notice


def say(text: str = "") -> None:
    print(inert(text), flush=True)


def tell(text: str) -> None:
    print(inert(text), file=sys.stderr, flush=True)


def warn(warnings: Iterable[Notice], about: str = "") -> None:
    label = f"Warning for {about}" if about else "Warning"
    for warning in warnings:
        tell(f"{label}: {with_flags(warning)}")


def say_json(answer: object) -> None:
    print(json.dumps(answer, indent=2 if sys.stdout.isatty() else None), flush=True)


def say_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, text_columns: int | None = None) -> None:
    for line in table_lines(header, rows, text_columns):
        say(line)


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def as_percentage(probability: float) -> str:
    """Rounding never makes a chance look certain."""
    return "<1%" if probability < 0.01 else ">99%" if probability > 0.99 else f"{probability:.0%}"


def to_the_second(timestamp: str) -> str:
    """The service's timestamps are all in UTC."""
    return timestamp[:19].replace("T", " ")


@contextmanager
def progress(label: str) -> Iterator[Callable[[str, float], None]]:
    """A bar on a terminal, which pulses until it is given a label and the share done."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())
    with bar:
        task = bar.add_task(label, total=None)
        yield lambda label, share: bar.update(task, description=label, total=1, completed=share)
