"""The --output flag, which writes a result to a file whose ending says the format."""

import io
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.output import tell
from siglasso.writing import write_whole

if TYPE_CHECKING:
    import polars as pl

TABLE_ENDINGS = (".csv", ".parquet", ".json")
TableOutput = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write a .csv, .parquet or .json file instead.")
]


def check_output(output: Path, endings: tuple[str, ...], *inputs: Path) -> None:
    """Refuse an --output that has the wrong ending, has no folder, or would replace or join one of the `inputs`.

    Call it before any work, so that none is lost to a mistyped name.
    """
    if output.suffix.lower() not in endings:
        raise typer.BadParameter(f"--output must end in {' or '.join(endings)}.")
    if output.is_dir() or not output.parent.is_dir():
        raise typer.BadParameter(f"--output must be a file in a folder that exists, which {output} is not.")
    if output.exists() and any(source.exists() and output.samefile(source) for source in inputs):
        raise typer.BadParameter(f"--output would replace {output}, which is being read. Choose another name.")
    if any(source.is_dir() and output.resolve().is_relative_to(source.resolve()) for source in inputs):
        raise typer.BadParameter(f"--output would put {output} in the folder being read. Choose a place outside it.")


def save(output: Path, content: bytes) -> None:
    """Write a file whole or not at all, and say so."""
    write_whole(output, content)
    tell(f"Wrote {output}.")


def as_parquet(frame: "pl.DataFrame") -> bytes:
    content = io.BytesIO()
    frame.write_parquet(content)
    return content.getvalue()
