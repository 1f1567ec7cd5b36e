"""A person's entry, correction or withdrawal, as the statements that a feed would send for it.

A feed's doubtful reading is left out with a warning. A person is there to put it right, so theirs is refused.
"""

import secrets
from typing import Any, Literal, NamedTuple

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.db.base import now
from app.errors import ConflictError, NotFoundError
from app.ingest.messages import CLOCK_ALLOWANCE
from app.patients.digests import digest_of
from app.patients.identity.register import find_patient
from app.patients.readings.statements import StoredStatement, usable, whole_channels
from app.patients.tables import ReadingRow
from siglasso.clinical.channels import AMOUNT_CHANNELS, CHARTED_CHANNELS, KNOWN_CHANNELS
from siglasso.clinical.codes import Meaning
from siglasso.errors import InvalidInputError
from siglasso.formats.amendments.sources import ResultSource
from siglasso.formats.amendments.statements import Statement, standing
from siglasso.formats.collector import Collector
from siglasso.formats.options import ReaderOptions
from siglasso.formats.readings import Readings
from siglasso.formats.times import from_microseconds, to_microseconds
from siglasso.notices import notice, values
from siglasso.quoting import quoted, quoted_list

LEAST_RED_CELLS_ML = 10
_EXAMPLE: dict[str, Any] = {"time": "2026-03-01T07:30:00Z", "value": 98, "unit": "g/L"}


class Correction(BaseModel):
    """The time, value and unit that a reading should have had."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, json_schema_extra={"examples": [_EXAMPLE]})

    time: AwareDatetime = Field(description="When the sample was drawn, or the transfusion ended.")
    value: float
    unit: str = Field(min_length=1, max_length=50, description="It is never assumed.")
    comparator: Literal["<", ">"] | None = None


class Entry(Correction):
    """A result or an amount that a person enters."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE | {"channel": "haemoglobin"}]})

    channel: str = Field(max_length=200, description="A laboratory result, red_cells, fluids or blood_loss.")
    request_id: str | None = Field(None, pattern=r"^[\w-]{1,64}$", description="With it, a resend adds nothing.")


class HandEntry(NamedTuple):
    """One statement that a person made about a patient's channel, ready to go the way of a feed's message."""

    patient_id: str
    channel: str
    statement: Statement
    bound: str | None = None
    unit: str | None = None
    """By default the channel's own."""

    def read(self, _content: bytes, options: ReaderOptions) -> Readings:
        """Screen the statement as a reader screens a file's. It stands in for `read_file`, and ignores the content."""
        time, value, status, issued, source, _, code = self.statement
        unit = self.unit or KNOWN_CHANNELS[self.channel].unit
        collector = Collector(options)
        collector.add(
            "the entry",
            self.patient_id,
            from_microseconds(time),
            Meaning(self.channel),
            value,
            unit,
            bound=self.bound,
            status=status,
            issued=from_microseconds(issued) if issued else None,
            source=source,
            code=code,
        )
        return collector.readings()


def reading_id_of(row: ReadingRow) -> str:
    """The id by which the API names a stored reading among its patient's."""
    return f"{digest_of([row.channel, row.time, row.digest]) % 2**64:016x}"


def new_entry(session: Session, patient_id: str, entry: Entry) -> HandEntry:
    """Check a result or an amount that a person enters, and return it as a statement. Nothing is stored yet.

    It refuses a channel that is not entered by hand, an unknown patient or one timed in plain hours, a value that
    `_screened` refuses, and an amount that would be taken for a copy of one on record.
    """
    if entry.channel not in CHARTED_CHANNELS:
        raise InvalidInputError(
            f"{quoted(entry.channel)} cannot be entered by hand. Give one of {quoted_list(CHARTED_CHANNELS)}."
        )
    root = _patient_with_timestamps(session, patient_id)
    source = str(ResultSource.by_hand(entry.request_id or secrets.token_hex(16)))
    new = _screened(root, entry.channel, entry, source)
    if entry.channel in AMOUNT_CHANNELS:
        _require_counted(session, new)
    return new


def amending_entry(session: Session, patient_id: str, reading_id: str, correction: Correction | None) -> HandEntry:
    """The statement that corrects a stored reading or, with no `correction`, withdraws it. Nothing is stored yet.

    Only a result or an amount can be amended: any other id raises `NotFoundError`. One that no longer stands raises
    `ConflictError`, and a correction is screened as a new entry is.
    """
    root = _patient_with_timestamps(session, patient_id)
    rows = session.scalars(
        select(ReadingRow).filter_by(patient_id=root).where(ReadingRow.channel.in_(CHARTED_CHANNELS))
    )
    if (row := next((row for row in rows if reading_id_of(row) == reading_id), None)) is None:
        raise NotFoundError(f"Patient {quoted(root)} has no result or amount {quoted(reading_id)}.")
    old = Statement(*(getattr(row, name) for name in Statement._fields))
    statements = [stored.statement for stored in whole_channels(session, root, [row.channel])[row.channel]]
    if not standing(statements)[statements.index(old)]:
        raise ConflictError("That reading has been corrected or withdrawn already. Look at the record again.")
    # Under the id that the reading came with, so that the two stay together if a merge is undone.
    owner = row.origin or root
    source = str(ResultSource.by_hand(secrets.token_hex(16), amends=old.mark))
    issued = max(to_microseconds(now()), old.issued + 1)
    if correction is None:
        return HandEntry(owner, row.channel, Statement(old.time, old.value, "withdrawn", issued, source), row.bound)
    new = _screened(owner, row.channel, correction, source)
    return new._replace(statement=new.statement._replace(status="corrected", issued=issued, code=old.code))


def _require_counted(session: Session, new: HandEntry) -> None:
    """Refuse an amount that would be taken for a copy of one on record. It would count once, and nobody would see.

    A resend of the same entry, which has the same source, passes.
    """
    on_record = whole_channels(session, new.patient_id, [new.channel])[new.channel]
    if any(row.source == new.statement.source for row in on_record):
        return
    added = StoredStatement(*new.statement, None, None, new.channel, 0)
    before, after = ({(row.time, row.value) for row in usable(rows)} for rows in (on_record, [*on_record, added]))
    if len(after) <= len(before):
        raise ConflictError(
            "That would be taken for a copy of an amount that is on record for about that time. If it is a further "
            "one, correct the one on record to their sum."
        )


def _patient_with_timestamps(session: Session, patient_id: str) -> str:
    """The id of the record that has a patient's readings. A patient whose times are plain hours is refused."""
    patient = find_patient(session, patient_id)
    if patient.time_kind != "timestamp":
        raise InvalidInputError("This patient's times are plain hours. Send readings with POST /v1/readings.")
    return patient.id


def _screened(patient_id: str, channel: str, given: Correction, source: str) -> HandEntry:
    """What a person gave, as a statement in the channel's own unit. It is refused if it does not pass the screen.

    So is a time in the future, an amount with < or >, and red cells under `LEAST_RED_CELLS_ML`. `source` is the name
    that the statement is stored under.
    """
    if given.time > now() + CLOCK_ALLOWANCE:
        raise InvalidInputError("The time is in the future. Correct it.")
    if given.comparator and channel in AMOUNT_CHANNELS:
        raise InvalidInputError("An amount cannot have < or >. Give the number alone.")
    sent = Statement(to_microseconds(given.time), given.value, "final", 0, source)
    readings = HandEntry(patient_id, channel, sent, given.comparator, given.unit).read(b"", ReaderOptions())
    if not (passed := [*readings.standing, *readings.bounded]):
        reasons = values.listed((reason.as_value() for reason in readings.skipped_by_reason), "; ")
        raise InvalidInputError(
            notice("entry_refused", "Nothing was stored: {reasons}. Check value and unit.", reasons=reasons)
        )
    value = passed[0].value
    if channel == "red_cells" and value < LEAST_RED_CELLS_ML:
        raise InvalidInputError(
            notice(
                "entry_refused",
                "Nothing was stored: {amount} is too little for a transfusion. Check the unit.",
                amount=values.quantity(channel, value, "mL"),
            )
        )
    return HandEntry(patient_id, channel, sent._replace(value=value), given.comparator)
