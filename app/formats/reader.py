"""The way in for a file of any supported format."""

from app.errors import InvalidInputError, UnsupportedFormatError
from app.formats.readings import Readings
from app.formats.tables import read_csv, read_parquet


def read_file(content: bytes, max_rows: int) -> Readings:
    """The format is told from the content, since clients often send a wrong Content-Type or none."""
    if not content or content.isspace():
        raise InvalidInputError("The file is empty. Send a CSV or Parquet file as the body.")
    if content.startswith(b"PAR1"):
        return read_parquet(content, max_rows)
    if content.lstrip().startswith((b"{", b"[", b"<")):
        raise UnsupportedFormatError("The file looks like JSON or XML. Send CSV or Parquet.")
    return read_csv(content, max_rows)
