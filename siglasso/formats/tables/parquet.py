"""Reads Parquet files, after checking from the footer that they are within the limits."""

import subprocess
import sys
from io import BytesIO
from typing import Any

import polars as pl

from siglasso.formats.bytes.archives import too_large
from siglasso.formats.tables.table import Context, Table, damage_reported, typed_table

MAX_DECODING_SECONDS = 300
_DECODER = "import sys, polars; polars.read_parquet(sys.stdin.buffer.read()).write_ipc_stream(sys.stdout.buffer)"
# Field numbers in the footer, and type numbers of Thrift's compact protocol, in which it is written.
_SCHEMA, _ROW_COUNT, _ROW_GROUPS, _COLUMN_CHUNKS, _METADATA, _VALUE_COUNT, _UNPACKED_SIZE = 2, 3, 4, 1, 3, 5, 6
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1")


def read_parquet(content: bytes, file: int, context: Context) -> Table:
    """Read a Parquet file as a table, and refuse one that is damaged or too large. `file` is its number."""
    limit = context.options.max_unpacked_bytes
    with damage_reported("Parquet"):
        size, values, rows, width = _declared_size(content)
        if size > limit or values > limit // 4:
            raise too_large(limit)
        context.admit(rows, width)
        table = typed_table(_decode(content), file)
    if sum(text.str.len_bytes().cast(pl.Int64).sum() for text in table.columns if text.dtype == pl.String) > limit:
        raise too_large(limit)
    return table


def _decode(content: bytes) -> pl.DataFrame:
    """Decode Parquet in a child process, since one damaged byte can make Polars abort, which would end the service."""
    try:
        command = [sys.executable, "-P", "-c", _DECODER]
        process = subprocess.run(command, input=content, capture_output=True, check=True, timeout=MAX_DECODING_SECONDS)
    except subprocess.SubprocessError:
        raise ValueError("its data cannot be decoded") from None
    return pl.read_ipc_stream(process.stdout)


def _declared_size(content: bytes) -> tuple[int, int, int, int]:
    """Read from the footer the numbers of unpacked bytes, values, rows and columns. Polars tells only the last two."""
    length = int.from_bytes(content[-8:-4], "little")
    try:
        footer = _read_thrift(BytesIO(content[-8 - length : -8]), _STRUCT)
        chunks = [chunk[_METADATA] for group in footer[_ROW_GROUPS] for chunk in group[_COLUMN_CHUNKS]]
        size, values = (sum(abs(chunk[field]) for chunk in chunks) for field in (_UNPACKED_SIZE, _VALUE_COUNT))
        return size, values, abs(footer[_ROW_COUNT]), len(footer[_SCHEMA]) - 1
    except (LookupError, TypeError, ValueError, OverflowError, RecursionError):
        raise ValueError("its footer is damaged or missing") from None


def _read_thrift(stream: BytesIO, kind: int) -> Any:
    """Read one value of this type in Thrift's compact protocol. A struct becomes a dict by field number."""
    if kind in (_I16, _I32, _I64):
        zigzag = _read_varint(stream)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind in (_TRUE, _FALSE, _BYTE):
        return stream.read(1)[0]
    if kind in (_DOUBLE, _BINARY):
        return stream.read(8 if kind == _DOUBLE else _read_varint(stream))
    if kind in (_LIST, _SET):
        count, element = divmod(stream.read(1)[0], 16)
        items = []
        for _ in range(count if count < 15 else _read_varint(stream)):
            if stream.tell() == len(stream.getbuffer()):
                raise ValueError
            items.append(_read_thrift(stream, element))
        return items
    if kind != _STRUCT:
        raise ValueError
    fields, number = {}, 0
    while head := stream.read(1)[0]:
        step, element = divmod(head, 16)
        number = number + step if step else _read_thrift(stream, _I16)
        fields[number] = element == _TRUE if element in (_TRUE, _FALSE) else _read_thrift(stream, element)
    return fields


def _read_varint(stream: BytesIO) -> int:
    """Read an unsigned integer that is written seven bits to a byte, the lowest first."""
    number = 0
    for shift in range(0, 70, 7):
        byte = stream.read(1)[0]
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            return number
    raise ValueError
