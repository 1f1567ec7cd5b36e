"""HL7 v2.6 fields and segments. All text is escaped here, on its way into a field."""

from collections.abc import Mapping
from datetime import UTC, datetime
from decimal import Decimal

from app.feeds.escaping import escape
from app.feeds.outgoing.addressee import Addressee
from siglasso.formats.bytes.hl7_message import Delimiters

MARKS = Delimiters(*"|^~\\&")

_NO_NAME = "^^^^^^U"
"""PID-5 is required, and the type U says that the name is unspecified."""


def segment(name: str, fields: Mapping[int, str]) -> str:
    """Join fields into a segment. They are already escaped, and are under their numbers in the standard."""
    numbers = range(2 if name == "MSH" else 1, max(fields) + 1)
    return "|".join([name, *(fields.get(number, "") for number in numbers)]).rstrip("|")


def text(*components: str | None) -> str:
    """Escape components and join them into one field."""
    return "^".join(escape(component or "", MARKS) for component in components).rstrip("^")


def number(value: float) -> str:
    """Write a number to four significant figures, and with no exponent, which the type NM does not have."""
    return f"{Decimal(f'{value:.4g}'):f}"


def timestamp(moment: datetime) -> str:
    """Write a moment as an HL7 time in UTC, to the second."""
    return f"{moment.astimezone(UTC):%Y%m%d%H%M%S%z}"


def patient_segments(patient: Addressee) -> list[str]:
    """Write a patient's PID and PV1. They never hold a name."""
    pid = {
        1: "1",
        3: "~".join(identifier.as_hl7(text) for identifier in patient.identifiers),
        5: _NO_NAME,
        7: patient.birth_date.isoformat().replace("-", "") if patient.birth_date else "",
        8: text(patient.sex),
    }
    pv1 = {
        1: "1",
        2: text(patient.patient_class or "U"),
        3: text(patient.ward, patient.room, patient.bed, patient.facility),
        19: text(patient.visit),
    }
    return [segment("PID", pid), segment("PV1", pv1)]
