"""CSV and Parquet files."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO, TextIOWrapper

import polars as pl
from polars.exceptions import PanicException, PolarsError

from app.errors import InvalidInputError, TooLargeError, UnsupportedFormatError
from app.formats.long_table import choose_columns, read_long_table
from app.formats.readings import Readings

MAX_HEADER_BYTES = 65_536
MAX_CAUSE_LENGTH = 200


def read_csv(content: bytes, max_rows: int) -> Readings:
    _require_text(content)
    if b"\r" in content and b"\n" not in content:
        raise UnsupportedFormatError("The file's lines end in CR alone. Save it with LF or CRLF line ends.")
    _require_within(content.count(b"\n") - 1, max_rows)
    with _damage_reported("CSV", "Give every row the header's number of commas, and close every quote."):
        header = BytesIO(content).readline(MAX_HEADER_BYTES).decode("utf-8-sig", errors="replace")
        columns, warnings = choose_columns(next(csv.reader([header])))
        try:
            # Every column is read, since only then is a row with a decimal comma seen to be too long.
            table = pl.read_csv(content, infer_schema=False).select(columns)
        except PolarsError:
            _locate_fault(content)
            raise
    return read_long_table(table, first_row=2, warnings=warnings)


def read_parquet(content: bytes, max_rows: int) -> Readings:
    with _damage_reported("Parquet", "Write the file again, and send it unchanged (curl: --data-binary)."):
        scan = pl.scan_parquet(BytesIO(content))
        columns, warnings = choose_columns(scan.collect_schema().names())
        _require_within(scan.select(pl.len()).collect().item(), max_rows)
        table = scan.select(columns).collect()
    return read_long_table(table, first_row=1, warnings=warnings)


def _locate_fault(content: bytes) -> None:
    """Raise an error that names the first malformed row, which Polars does not."""
    rows = csv.reader(TextIOWrapper(BytesIO(content), encoding="utf-8-sig", newline=""), strict=True)
    width, number = len(next(rows)), 1
    try:
        for row in rows:
            if len(row) > width:
                raise csv.Error(f"it has {len(row)} fields and the header has {width}")
            number += 1
    except csv.Error as error:
        raise csv.Error(f"in row {number + 1}, {error}") from None


def _require_text(content: bytes) -> None:
    remedy = "Send uncompressed CSV in UTF-8, or Parquet."
    if (place := content.find(b"\0")) >= 0:
        raise UnsupportedFormatError(f"The file is not CSV or Parquet: byte {place} is NUL. {remedy}")
    try:
        if not content.isascii():
            content.decode()
    except UnicodeDecodeError as error:
        raise UnsupportedFormatError(f"The file is not UTF-8 text, from byte {error.start} on. {remedy}") from None


def _require_within(rows: int, max_rows: int) -> None:
    if rows > max_rows:
        raise TooLargeError(
            f"The file has {rows:,} rows; the limit is {max_rows:,}. Send fewer, or raise SIGLASSO_MAX_READINGS."
        )


@contextmanager
def _damage_reported(kind: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except (PolarsError, PanicException, csv.Error, OSError, ValueError) as error:
        cause = str(error).partition("\n")[0][:MAX_CAUSE_LENGTH].rstrip(".")
        raise InvalidInputError(f"The file cannot be read as {kind}: {cause}. {remedy}") from None
