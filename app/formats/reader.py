"""The way in for a file of any supported format."""

import re

from app.errors import InvalidInputError, UnsupportedFormatError
from app.formats.archives import decompress
from app.formats.hl7.reader import read_hl7
from app.formats.options import ReadOptions
from app.formats.readings import Readings
from app.formats.tables import read_csv, read_parquet

_START = rb"(?:\xef\xbb\xbf)?\s*"
_HL7 = re.compile(_START + rb"(?:MSH|FHS|BHS)[^\w\s]{5}")


def read_file(content: bytes, options: ReadOptions) -> Readings:
    """The format is told from the content, since clients often send a wrong Content-Type or none."""
    content = decompress(content, options.max_unpacked_bytes)
    if not content or content.isspace():
        raise InvalidInputError("The file is empty. Send a table, FHIR or HL7 v2 as the body.")
    if _HL7.match(content):
        return read_hl7(content, options)
    if content.startswith(b"PAR1"):
        return read_parquet(content, options.max_rows)
    if content.lstrip().startswith(b"<"):
        raise UnsupportedFormatError("The file looks like XML. Send a table, FHIR as JSON, or HL7 v2.")
    return read_csv(content, options.max_rows)
