"""Parquet files."""

from io import BytesIO
from typing import Any

import polars as pl

from app.formats.archives import too_large
from app.formats.tables.table import Context, Table, damage_reported, row_places

# Field numbers in the footer, and type numbers of Thrift's compact protocol, in which it is written.
_ROW_GROUPS, _COLUMN_CHUNKS, _METADATA, _VALUE_COUNT, _UNPACKED_SIZE = 4, 1, 3, 5, 6
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1")


def read_parquet(content: bytes, file: int, context: Context) -> Table:
    limit = context.options.max_unpacked_bytes
    with damage_reported("Parquet"):
        size, values = _declared_size(content)
        if size > limit or values > limit // 4:
            raise too_large(limit)
        scan = pl.scan_parquet(BytesIO(content))
        context.admit(scan.select(pl.len()).collect().item(), len(scan.collect_schema()))
        cells = scan.collect()
        columns = [_simplified(column) for column in cells]
    if sum(column.str.len_bytes().cast(pl.Int64).sum() for column in columns if column.dtype == pl.String) > limit:
        raise too_large(limit)
    return Table([name.strip() for name in cells.columns], columns, row_places(file, 1, len(cells)), "typed", file)


def _simplified(column: pl.Series) -> pl.Series:
    if column.dtype == pl.Float32:  # By way of text, so that 10.4 does not become 10.399999618.
        return column.cast(pl.String).cast(pl.Float64)
    if isinstance(column.dtype, pl.Categorical | pl.Enum | pl.Null | pl.Date | pl.Time | pl.Decimal):
        return column.cast(pl.String)
    return column.cast(pl.Int8) if column.dtype == pl.Boolean else column


def _declared_size(content: bytes) -> tuple[int, int]:
    """Unpacked bytes and values, by the footer. Polars does not tell them."""
    length = int.from_bytes(content[-8:-4], "little")
    try:
        footer = _read_thrift(BytesIO(content[-8 - length : -8]), _STRUCT)
        chunks = [chunk[_METADATA] for group in footer[_ROW_GROUPS] for chunk in group[_COLUMN_CHUNKS]]
        return sum(abs(c[_UNPACKED_SIZE]) for c in chunks), sum(abs(c[_VALUE_COUNT]) for c in chunks)
    except (LookupError, TypeError, ValueError, OverflowError, RecursionError):
        raise ValueError("its footer is damaged or missing") from None


def _read_thrift(stream: BytesIO, kind: int) -> Any:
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
    number = 0
    for shift in range(0, 70, 7):
        byte = stream.read(1)[0]
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            return number
    raise ValueError
