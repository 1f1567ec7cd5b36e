"""A person's entry, correction or withdrawal, as the statements that a feed would send for it.

A feed's doubtful reading is left out with a warning. A person is there to put it right, so theirs is refused.
"""

import secrets
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.db.base import now
from app.errors import ConflictError, NotFoundError
from app.patients.arrival import CLOCK_ALLOWANCE
from app.patients.digests import digest_of
from app.patients.identity import find_patient
from app.patients.statements import whole_channels
from app.patients.tables import ReadingRow
from siglasso.clinical.channels import AMOUNT_CHANNELS, KNOWN_CHANNELS, LABORATORY_CHANNELS
from siglasso.clinical.codes import Meaning
from siglasso.errors import InvalidInputError, quoted, quoted_list
from siglasso.formats.amendments import Statement, standing
from siglasso.formats.collector import Collector
from siglasso.formats.options import ReadOptions
from siglasso.formats.readings import Readings
from siglasso.formats.times import from_microseconds, to_microseconds

CHARTED = (*LABORATORY_CHANNELS, *AMOUNT_CHANNELS)
_EXAMPLE: dict[str, Any] = {"time": "2026-03-01T07:30:00Z", "value": 98, "unit": "g/L"}


class Correction(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, json_schema_extra={"examples": [_EXAMPLE]})

    time: AwareDatetime = Field(description="When the sample was drawn, or the transfusion ended.")
    value: float
    unit: str = Field(min_length=1, max_length=50, description="It is never assumed.")
    comparator: Literal["<", ">"] | None = None


class Entry(Correction):
    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE | {"channel": "haemoglobin"}]})

    channel: str = Field(max_length=200, description="A laboratory result, red_cells, fluids or blood_loss.")
    request_id: str | None = Field(None, pattern=r"^[\w-]{1,64}$", description="With it, a resend adds nothing.")


class Said(NamedTuple):
    statement: Statement
    bound: str | None
    unit: str | None = None


class Statements(NamedTuple):
    patient_id: str
    channel: str
    said: Sequence[Said]

    def read(self, _content: bytes, options: ReadOptions) -> Readings:
        collector = Collector(options)
        for (time, value, status, issued, source, alias, code), bound, unit in self.said:
            when, stated = from_microseconds(time), from_microseconds(issued) if issued else None
            unit = unit or KNOWN_CHANNELS[self.channel].unit
            add = partial(collector.add, "the entry", self.patient_id, when, Meaning(self.channel), value, unit)
            add(bound=bound, status=status, issued=stated, source=source, alias=alias, code=code)
        return collector.readings()


def id_of(row: ReadingRow) -> str:
    return f"{digest_of([row.channel, row.time, row.digest]) % 2**64:016x}"


def entered(session: Session, patient_id: str, entry: Entry) -> Statements:
    if entry.channel not in CHARTED:
        raise InvalidInputError(
            f"{quoted(entry.channel)} cannot be entered by hand. Give one of {quoted_list(CHARTED)}."
        )
    root = _timed_patient(session, patient_id)
    new = _screened(root, entry.channel, entry, entry.request_id)
    if not standing([*_on_record(session, root, entry.channel), new.statement])[-1]:
        raise ConflictError(
            "That value was withdrawn for that very time. To enter it again, change the time by a minute."
        )
    return Statements(root, entry.channel, [new])


def amended(session: Session, patient_id: str, reading_id: str, correction: Correction | None) -> Statements:
    """With no correction, the reading is withdrawn."""
    root = _timed_patient(session, patient_id)
    rows = session.scalars(select(ReadingRow).filter_by(patient_id=root).where(ReadingRow.channel.in_(CHARTED)))
    if (row := next((row for row in rows if id_of(row) == reading_id), None)) is None:
        raise NotFoundError(f"Patient {quoted(root)} has no result or amount {quoted(reading_id)}.")
    old, record = Statement(*(getattr(row, name) for name in Statement._fields)), _on_record(session, root, row.channel)
    before = standing(record)
    if not before[record.index(old)]:
        raise ConflictError("That reading has been corrected or withdrawn already. Look at the record again.")
    issued = max(to_microseconds(now()), *(one.issued + 1 for one in record))
    ways = [[Said(old._replace(status="withdrawn", issued=issued), row.bound)]]
    if correction:
        new = _screened(root, row.channel, correction, None)
        corrected = old._replace(time=new.statement.time, value=new.statement.value, status="corrected", issued=issued)
        # A reading that its sender gave no name cannot always be found by a correction, but can by its value.
        ways = [[new._replace(statement=corrected)], [*ways[0], new]]
    for said in ways:
        after = standing([*record, *(one.statement for one in said)])
        fallen = {one[:2] for one, stood, stands in zip(record, before, after, strict=False) if stood and not stands}
        if fallen == {old[:2]} and not after[record.index(old)] and after[-1] == bool(correction):
            return Statements(root, row.channel, said)
    raise ConflictError("That reading cannot be told apart from another on record. Have its sender correct it.")


def _timed_patient(session: Session, patient_id: str) -> str:
    patient = find_patient(session, patient_id)
    if patient.time_kind != "timestamp":
        raise InvalidInputError("This patient's times are plain hours. Send readings with POST /v1/readings.")
    return patient.id


def _on_record(session: Session, patient_id: str, channel: str) -> list[Statement]:
    return [row.statement for row in whole_channels(session, patient_id, [channel])[channel]]


def _screened(patient_id: str, channel: str, given: Correction, request_id: str | None) -> Said:
    """In the channel's own unit."""
    if given.time > now() + CLOCK_ALLOWANCE:
        raise InvalidInputError("The time is in the future. Correct it.")
    if given.comparator and channel in AMOUNT_CHANNELS:
        raise InvalidInputError("An amount cannot have < or >. Give the number alone.")
    name = f"by-hand-{request_id or secrets.token_hex(16)}"
    sent = Statement(to_microseconds(given.time), given.value, "final", 0, name)
    readings = Statements(patient_id, channel, [Said(sent, None, given.unit)]).read(b"", ReadOptions())
    if readings.skipped or readings.frame.is_empty():
        raise InvalidInputError(f"Nothing was stored: {'; '.join(readings.skipped_by_reason)}. Check value and unit.")
    return Said(sent._replace(value=readings.frame["value"][0]), given.comparator)
