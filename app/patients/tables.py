"""The tables of live patients: who they are, their readings and movements, and the ward's queue.

A reading's `time` is hours, or microseconds since 1970 (exact in a double), as its patient's `time_kind` says.
"""

from datetime import date, datetime
from typing import Any

from sqlalchemy import JSON, BigInteger, Double, ForeignKey, Index, Text, text
from sqlalchemy.orm import Mapped, mapped_column

from app.db.base import SERIAL, Base, now
from siglasso.clinical.channels import CHARTED_CHANNELS
from siglasso.formats.amendments.statements import Stated, Statement
from siglasso.formats.people import MovementKind
from siglasso.formats.times import TimeKind

STATEMENT_FIELDS = (*Statement._fields, "bound", "unit", "channel", "received")
# These two are text, since SQLite uses a partial index only for a query that repeats its condition word for word.
AMENDS = text("status IN ('corrected', 'revised', 'withdrawn', 'confirmed')")
IS_NAMED_RESULT = text(f"source != '' AND channel IN {CHARTED_CHANNELS}")


def patient_column(*, primary_key: bool = True) -> Any:
    """A column that holds a patient's id. Erasing the patient takes every row that has it."""
    return mapped_column(ForeignKey("patients.id", ondelete="CASCADE"), primary_key=primary_key, index=not primary_key)


class PatientRow(Base):
    """A patient's record, which may have been merged into another.

    An update locks this row, so that only one replica updates a patient at a time. Storing only keeps it from being
    erased meanwhile.
    """

    __tablename__ = "patients"

    id: Mapped[str] = mapped_column(primary_key=True)
    time_kind: Mapped[TimeKind] = mapped_column(Text)
    received_at: Mapped[datetime] = mapped_column(default=now)
    overrides: Mapped[dict[str, Any]] = mapped_column(default=dict)
    overrides_from: Mapped[float | None] = mapped_column(Double)
    """A time in the stay that they were set for."""
    muted_until: Mapped[datetime | None]
    refreshed_at: Mapped[datetime | None]
    vitals_at: Mapped[datetime | None]
    results_at: Mapped[datetime | None]
    """When vitals and results last arrived, other than as history."""
    merged_into: Mapped[str | None] = mapped_column(index=True)
    """The patient who now has all that is filed under this id."""
    merge: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    """What undoing that needs: the id that it was merged with, and what that one's own settings were."""


class ReadingRow(Base):
    """A statement as it was received. Rows are never changed: which of them stand is worked out on reading."""

    __tablename__ = "readings"
    __table_args__ = (
        Index(None, "patient_id", "time"),
        # With every column that is read, or SQLite would rather go through all of the patient's readings.
        Index(
            "ix_readings_amendments",
            "patient_id",
            "status",
            *sorted({*STATEMENT_FIELDS} - {"status"}),
            sqlite_where=AMENDS,
            postgresql_where=AMENDS,
        ),
        Index("ix_readings_named_results", "time", sqlite_where=IS_NAMED_RESULT, postgresql_where=IS_NAMED_RESULT),
        {"sqlite_with_rowid": False},
    )

    patient_id: Mapped[str] = patient_column()
    channel: Mapped[str] = mapped_column(primary_key=True)
    time: Mapped[float] = mapped_column(Double, primary_key=True)
    digest: Mapped[int] = mapped_column(BigInteger, primary_key=True)
    """A hash of the rest of the statement, so that a resend adds nothing."""
    value: Mapped[float | None] = mapped_column(Double)
    unit: Mapped[str | None]
    """Only for channels that the service does not know; the others are in their own."""
    bound: Mapped[str | None]
    status: Mapped[Stated] = mapped_column(Text)
    issued: Mapped[int] = mapped_column(BigInteger)
    source: Mapped[str]
    received: Mapped[int] = mapped_column(BigInteger)
    """Microseconds since 1970."""
    alias: Mapped[str] = mapped_column(server_default="")
    code: Mapped[str] = mapped_column(server_default="")
    origin: Mapped[str | None]
    """The merged record that it is of. It goes back there if the merge is undone."""
    bed: Mapped[str | None]
    """If it named no patient, the bed that it named."""
    author: Mapped[str | None]
    """Who entered it by hand."""


class UnfiledRow(Base):
    """A reading of a bed that was empty or doubly occupied. Word of who was in it may still come."""

    __tablename__ = "unfiled_readings"

    bed: Mapped[str] = mapped_column(primary_key=True)
    time: Mapped[float] = mapped_column(Double, primary_key=True)
    channel: Mapped[str] = mapped_column(primary_key=True)
    digest: Mapped[int] = mapped_column(BigInteger, primary_key=True)
    received: Mapped[int] = mapped_column(BigInteger, index=True)
    reading: Mapped[str]
    """The columns of a `ReadingRow`, as JSON."""


class IdentifierRow(Base):
    """A number that an authority or a FHIR server gave a patient, and the record that it leads to."""

    __tablename__ = "identifiers"

    value: Mapped[str] = mapped_column(primary_key=True)
    system: Mapped[str] = mapped_column(primary_key=True)
    type: Mapped[str] = mapped_column(primary_key=True)
    patient_id: Mapped[str] = patient_column(primary_key=False)
    is_main: Mapped[bool]
    """Whether some message has gone by it, and not just listed it."""


class DemographicsRow(Base):
    """A record's birth date, sex and name, with the time at which they were last `stated`."""

    __tablename__ = "demographics"

    patient_id: Mapped[str] = patient_column()
    birth_date: Mapped[date | None]
    sex: Mapped[float | None] = mapped_column(Double)
    name: Mapped[str | None]
    stated: Mapped[int] = mapped_column(BigInteger)


class _HasPlace:
    ward: Mapped[str]
    room: Mapped[str]
    bed: Mapped[str]
    facility: Mapped[str]
    location: Mapped[str]


class MovementRow(_HasPlace, Base):
    """An admission, transfer, discharge or cancellation as it was received. Which stand is worked out on reading."""

    __tablename__ = "movements"

    patient_id: Mapped[str] = patient_column()
    digest: Mapped[int] = mapped_column(BigInteger, primary_key=True)
    kind: Mapped[MovementKind] = mapped_column(Text)
    time: Mapped[float] = mapped_column(Double)
    issued: Mapped[int] = mapped_column(BigInteger)
    visit: Mapped[str]
    patient_class: Mapped[str]
    origin: Mapped[str | None]


class PlacementRow(_HasPlace, Base):
    """Where a patient was, from one time until just before another. It is rebuilt from the movements."""

    __tablename__ = "placements"

    patient_id: Mapped[str] = patient_column()
    since: Mapped[float] = mapped_column(Double, primary_key=True)
    key: Mapped[str] = mapped_column(primary_key=True, index=True)
    until: Mapped[float | None] = mapped_column(Double)


class UnusableRow(Base):
    """A result of a watched target that arrived and could not be used."""

    __tablename__ = "unusable_results"

    patient_id: Mapped[str] = patient_column()
    channel: Mapped[str] = mapped_column(primary_key=True)
    digest: Mapped[int] = mapped_column(BigInteger, primary_key=True)
    time: Mapped[float] = mapped_column(Double)
    """When it arrived, if it had no time that could be right."""
    is_timed: Mapped[bool]
    value: Mapped[float | None] = mapped_column(Double)
    unit: Mapped[str | None]
    reason: Mapped[str]
    received: Mapped[int] = mapped_column(BigInteger)
    origin: Mapped[str | None]


class JobRow(Base):
    """A job in the ward's queue.

    It is added with whatever makes it necessary, and goes with the update that does it.
    """

    __tablename__ = "ward_jobs"
    __table_args__ = (Index(None, "priority", "due_at"), {"sqlite_autoincrement": True})

    id: Mapped[int] = mapped_column(SERIAL, primary_key=True)
    patient_id: Mapped[str] = patient_column(primary_key=False)
    priority: Mapped[int]
    due_at: Mapped[datetime]
    awaited_from: Mapped[datetime | None]
    """The time of the write that it follows, which a later read must show."""
    failures: Mapped[int]
    received: Mapped[int | None] = mapped_column(BigInteger)
    """As in the readings that it came with."""
    changed_from: Mapped[float | None] = mapped_column(Double)
    levels_from: Mapped[float | None] = mapped_column(Double)
    levels_until: Mapped[float | None] = mapped_column(Double)
    has_vitals: Mapped[bool]
    has_results: Mapped[bool]


class PackedRow(Base):
    """The levels that stand in a span of an open stay, as arrays. It can be rebuilt from the readings."""

    __tablename__ = "packed_levels"

    patient_id: Mapped[str] = patient_column()
    after: Mapped[float] = mapped_column(Double, primary_key=True)
    until: Mapped[float] = mapped_column(Double)
    outline: Mapped[bytes]
    """Only each channel's first and last."""
    content: Mapped[bytes]


class ChunkRow(Base):
    """A `Chunk` that is yet to be copied into the readings: part of a large message, or a locked patient's part."""

    __tablename__ = "pending_pieces"

    load_id: Mapped[str] = mapped_column(primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    touched_at: Mapped[datetime] = mapped_column(default=now)
    content: Mapped[bytes]
    names: Mapped[dict[str, str] | None]
    """The id of each patient's record, by the id that the message uses."""
