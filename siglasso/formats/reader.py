"""Reads a file of any supported format, by handing it to the reader for that format."""

import re
from codecs import BOM_UTF8
from typing import Literal

from siglasso.errors import InvalidInputError, UnsupportedFormatError
from siglasso.formats.bytes.archives import Member, decompress, is_archive, is_paperwork, unpack
from siglasso.formats.bytes.text import marked_encoding, to_utf8
from siglasso.formats.fhir.reader import read_fhir, read_fhir_files
from siglasso.formats.hl7.reader import read_hl7
from siglasso.formats.options import ReaderOptions
from siglasso.formats.own_json import is_own_json, read_own_json
from siglasso.formats.readings import Readings
from siglasso.formats.tables.reader import read_tables
from siglasso.formats.tables.workbook import is_workbook

_SAMPLE_BYTES = 4096
_HL7 = re.compile(r"(?:MSH|FHS|BHS)[^\w\s]{3}")
# Narrower than a bracket, with which a table's title may start.
_JSON = re.compile(r'\{|\[\s*(?:[{\["\]\d]|$)')


def read_file(content: bytes, options: ReaderOptions) -> Readings:
    """Read a file of any supported format, compressed, archived or not, into screened readings.

    The format is told from the content, since clients often send a wrong Content-Type or none. It refuses a file that
    is empty, is XML or HTML, or unpacks past the limit.
    """
    content = decompress(content, options.max_unpacked_bytes)
    files = [Member("", content)]
    if is_archive(content) and not is_workbook(content):
        files = unpack(content, options.max_unpacked_bytes)
        if len(files) != 1:
            return _read_several(files, options)
        content = files[0].content
    if not content or content.isspace():
        raise InvalidInputError("The file is empty. Send a table, FHIR or HL7 v2 as the body.")
    match format_of(content):
        case "hl7":
            return read_hl7(content, options)
        case "own":
            return read_own_json(_as_utf8(content), options)
        case "fhir":
            return read_fhir(content, options)
        case "markup":
            raise UnsupportedFormatError("The file looks like XML or HTML. Send a table, FHIR as JSON, or HL7 v2.")
    return read_tables(files, options)


def _read_several(files: list[Member], options: ReaderOptions) -> Readings:
    """Read an archive's files as one, so that a result in one is joined to its patient or correction in another.

    They must be all FHIR, all HL7 v2 that is not UTF-16 or UTF-32, or tables; otherwise they are refused.
    """
    useful = [file for file in files if not is_paperwork(file)]
    formats = {format_of(file.content) for file in useful}
    if formats == {"fhir"}:
        return read_fhir_files(useful, options)
    if formats == {"hl7"} and not any(marked_encoding(file.content[:4]) not in (None, "utf-8") for file in useful):
        return read_hl7(b"\r".join(file.content.removeprefix(BOM_UTF8) for file in useful), options)
    if "hl7" in formats or (formats and "table" not in formats):
        raise InvalidInputError(
            "The archive's files cannot be read as one. Pack only tables, only FHIR, or only HL7 v2 that is not UTF-16."
        )
    return read_tables(files, options)


def format_of(content: bytes) -> Literal["hl7", "own", "fhir", "markup", "table"]:
    """Tell the format of a file that is not packed, from how it starts. "own" is the service's own JSON.

    Any other JSON is "fhir", and whatever is not recognised is "table", Excel and Parquet included.
    """
    sample = content.lstrip()[:_SAMPLE_BYTES]
    start = sample.decode(marked_encoding(sample) or "latin-1", errors="ignore").lstrip("\ufeff").lstrip()
    if _HL7.match(start):
        return "hl7"
    if start.startswith("{") and is_own_json(_as_utf8(content)):
        return "own"
    if _JSON.match(start):
        return "fhir"
    return "markup" if start.startswith("<") else "table"


def _as_utf8(content: bytes) -> bytes:
    """Convert JSON to UTF-8 if it is in UTF-16, as Windows PowerShell writes it, or in UTF-32."""
    return content if marked_encoding(content) in (None, "utf-8") else to_utf8(content, None)[0]
