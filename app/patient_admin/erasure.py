"""Erasing a patient on request, and old stays by the retention setting."""

import math
import time
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, delete, exists, false, select
from sqlalchemy.orm import Session

from app.alerts.presenting import event_of, present_alert, present_episode
from app.alerts.stored_notices import notice_as_json
from app.alerts.tables import AlertRow
from app.alerts.wording import ending_notice
from app.db.base import now
from app.db.database import Database
from app.events.publishing import Event, publish
from app.events.tables import DeliveryRow, EventRow
from app.inbox.keeping import forget_messages, prune_inbox
from app.patients.adt.movements import placements_on_record
from app.patients.adt.stays import discharges_of, has_ended, stays_back_to
from app.patients.identity.register import family_of, identifiers_of
from app.patients.tables import (
    ChunkRow,
    JobRow,
    MovementRow,
    PackedRow,
    PatientRow,
    PlacementRow,
    ReadingRow,
    UnusableRow,
)
from app.settings import Settings
from app.ward.tables import ScoreRow
from siglasso.formats.amendments.statements import VALUELESS
from siglasso.formats.identifiers import Identifier
from siglasso.formats.times import to_microseconds

SWEEP_SECONDS = 3600
RETRY_SECONDS = 60
"""The wait after a sweep that had to pass a patient over."""
ROWS_AT_ONCE = 2000
LOG_SECONDS = 3.0
"""How long an erasure tries to empty SQLite's log before it answers. A loop then goes on trying."""


class Eraser:
    """Deletes what is past its retention, and empties SQLite's log after any erasure, so that no copy stays there."""

    def __init__(self, settings: Settings, database: Database) -> None:
        self._settings, self._database = settings, database
        self._sweep: Iterator[None] | None = None
        self._swept_at = -math.inf
        self._rest_seconds = SWEEP_SECONDS
        # An earlier process may have stopped between an erasure and emptying the log.
        self._erasures, self._erasures_emptied = 1, 0

    def empty_log_soon(self) -> None:
        """Try for up to `LOG_SECONDS` to empty SQLite's log. Call it after an erasure has been committed."""
        self._erasures += 1
        deadline = time.monotonic() + LOG_SECONDS
        while not self._empty_log() and time.monotonic() < deadline:
            time.sleep(0.1)

    def prune_inbox(self) -> bool:
        """Delete some of the inbox's expired messages, and return whether any went. It is a step for a loop."""
        gone = prune_inbox(self._database, self._settings)
        self._erasures += gone
        return bool(gone)

    def tidy(self) -> bool:
        """Run one short transaction of the hourly sweep, and return whether more may follow. It is a step for a loop.

        With nothing to sweep, it empties SQLite's log if an erasure has left that to do.
        """
        if self._sweep is None and time.monotonic() - self._swept_at > self._rest_seconds:
            self._sweep, self._rest_seconds = self.sweep(), SWEEP_SECONDS
        if sweep := self._sweep:
            self._sweep = None  # If this step fails, the next begins the sweep again.
            for _ in sweep:
                self._sweep = sweep
                return True
            self._swept_at = time.monotonic()
        self._empty_log()
        return False

    def sweep(self) -> Iterator[None]:
        """Erase the stays that are past the retention setting, yielding after each transaction.

        A stay goes whole or not at all, since a part of one would give other estimates.
        """
        if self._settings.retention_days is None:
            return
        limit = now() - timedelta(days=self._settings.retention_days)
        oldest = to_microseconds(limit)
        has_old = exists().where(ReadingRow.patient_id == PatientRow.id, ReadingRow.time < oldest)
        has_old_alert = exists().where(AlertRow.patient_id == PatientRow.id, AlertRow.about < oldest)
        is_old = ((has_old | has_old_alert) & (PatientRow.time_kind == "timestamp")) | (PatientRow.received_at < limit)
        with self._database.read() as session:
            candidates = session.scalars(select(PatientRow.id).where(is_old, PatientRow.merged_into.is_(None))).all()
        for patient_id in candidates:
            is_done = False
            while not is_done:
                with self._database.write() as session:
                    is_done = self._erase_old_stays(session, patient_id, limit)
                yield

    def _erase_old_stays(self, session: Session, patient_id: str, limit: datetime) -> bool:
        """Erase one batch of a patient's stays from before `limit`, and return whether this sweep is done with them.

        A patient who is left with no stay is erased too. One who is locked or merged, or has readings still to be
        judged, is passed over, as is everyone while a load is pending. The next sweep then comes after `RETRY_SECONDS`.
        """
        query = select(PatientRow).where(PatientRow.id == patient_id)
        patient = session.scalar(query.with_for_update(skip_locked=True))
        # What has only just arrived may belong to a stay that is still going on.
        is_arriving = exists().where(JobRow.patient_id == patient_id, JobRow.received.is_not(None))
        if (
            patient is None
            or patient.merged_into
            or session.scalar(select(is_arriving | exists(select(ChunkRow.load_id))))
        ):
            self._rest_seconds = RETRY_SECONDS
            return True
        keep_from = self._keep_from(session, patient, limit)
        # A withdrawal may have no time, and must last as long as what it withdraws.
        is_old = [ReadingRow.patient_id.in_(family_of(session, patient_id)), ReadingRow.time < keep_from]
        is_old += [ReadingRow.status.not_in(VALUELESS) | (ReadingRow.time != 0)]
        batch_end = session.scalar(
            select(ReadingRow.time).where(*is_old).order_by(ReadingRow.time).offset(ROWS_AT_ONCE).limit(1)
        )
        in_batch = [] if batch_end is None else [ReadingRow.time <= batch_end]
        self._erasures += session.connection().execute(delete(ReadingRow).where(*is_old, *in_batch)).rowcount
        if batch_end is not None:
            return False
        if keep_from == math.inf:
            erase(session, patient)
            self._erasures += 1
            return True
        for column in (ScoreRow.time, UnusableRow.time, PackedRow.until, PlacementRow.until):
            table = column.class_
            session.connection().execute(delete(table).where(table.patient_id == patient_id, column < keep_from))
        # The movements of a visit that is still going on say where the patient is.
        endings = [time for time in discharges_of(session, patient.id) if time < keep_from]
        old_moves = MovementRow.patient_id == patient_id, MovementRow.time <= max(endings, default=-math.inf)
        session.connection().execute(delete(MovementRow).where(*old_moves))
        self._erasures += _erase_alerts(session, patient_id, AlertRow.about < keep_from)
        return True

    def _keep_from(self, session: Session, patient: PatientRow, limit: datetime) -> float:
        """The time from which a patient's data is kept: the start of the oldest stay to keep, or else infinity.

        A stay is kept if it is open or has a reading since `limit`, and a recent alert or admission keeps all since
        `limit`. A patient timed in hours is kept whole or not at all, by when anything last arrived.
        """
        if patient.time_kind == "hours":
            return math.inf if patient.received_at < limit else -math.inf
        gap, oldest = self._settings.stay_gap_hours, to_microseconds(limit)
        stays = stays_back_to(session, patient, gap, oldest)
        is_open = bool(stays) and not has_ended(patient, stays[0], gap, now())
        starts = [stay.start for stay in stays if stay.last >= oldest or (is_open and stay is stays[0])]
        has_recent_alert = exists().where(AlertRow.patient_id == patient.id, AlertRow.about >= oldest)
        has_moved = exists().where(
            MovementRow.patient_id == patient.id, MovementRow.time >= oldest, MovementRow.kind == "admit"
        )
        if session.scalar(select(has_recent_alert | has_moved)):
            starts.append(oldest)
        return min(starts, default=math.inf)

    def _empty_log(self) -> bool:
        """Empty SQLite's log if anything has been erased since the last time, and return whether it is now clear."""
        erasures = self._erasures
        if erasures > self._erasures_emptied and self._database.empty_log():
            self._erasures_emptied = erasures
        return self._erasures_emptied >= erasures


def erase(session: Session, patient: PatientRow) -> None:
    """Delete a patient with their merged records, alerts, events and kept messages.

    The caller holds the patient's lock, and calls `Eraser.empty_log_soon` after the commit. Alerts that a receiver may
    think are open get a last `resolved` event, which holds no value.
    """
    family = family_of(session, patient.id)
    forget_messages(session, family, identifiers_of(session, family), placements_on_record(session, patient.id))
    _erase_alerts(session, patient.id, None)
    session.execute(delete(PatientRow).where(PatientRow.id.in_(family[1:])))
    session.delete(patient)


def _erase_alerts(session: Session, patient_id: str, condition: ColumnElement[bool] | None) -> int:
    """Delete the patient's alerts that meet the condition, or with none all, and their events. Return how many.

    It publishes a `resolved` event for each that is open, or whose resolution has not been delivered.
    """
    query = select(AlertRow).where(AlertRow.patient_id == patient_id)
    rows = session.scalars(query if condition is None else query.where(condition)).all()
    if condition is not None and not rows:
        return 0
    ids = {name for row in rows for name in (row.id, row.episode_id)}
    is_undelivered = exists().where(DeliveryRow.event_id == EventRow.id, DeliveryRow.status != "delivered")
    of_patient = EventRow.patient_id.in_(family_of(session, patient_id))
    subject = EventRow.data["id"].as_string()
    untold = set(session.scalars(select(subject).where(of_patient, EventRow.kind.endswith("resolved"), is_undelivered)))
    # What tells of an alert that is no longer stored is the event of an earlier erasure, and may not be delivered yet.
    is_gone = subject.in_(ids) | (EventRow.kind.not_like("%resolved") if condition is None else false())
    session.execute(delete(EventRow).where(of_patient, is_gone))
    to_tell = [row for row in rows if row.resolved_at is None or untold & {row.id, row.episode_id}]
    session.execute(delete(AlertRow).where(AlertRow.id.in_([row.id for row in rows])))
    going_on = set(session.scalars(select(AlertRow.episode_id).where(AlertRow.patient_id == patient_id)))
    # Without its authority, the id could be another patient's at the receiver.
    number = Identifier.number_in(patient_id)
    with_its_number = [identifier for identifier in identifiers_of(session, [patient_id]) if identifier.value == number]
    whose = {"identifiers": [list(identifier) for identifier in with_its_number]} if with_its_number else {}
    publish(session, [event._replace(data=event.data | whose) for event in _erasure_events(to_tell, going_on)])
    return len(rows)


def _erasure_events(rows: Sequence[AlertRow], episodes_going_on: set[str]) -> list[Event]:
    """The `resolved` events for erased alerts, and for the episodes that end with them.

    They name the patient and the rule, and hold no value and no note.
    """
    blanks = []
    for row in rows:
        ending = row.ending or "erased"
        details = {name: row.details[name] for name in ("target", "definition")}
        erased, resolution = ending_notice("erased"), ending_notice(ending)
        details |= {"message": erased.message, "current": None, "explanation": None}
        details |= {"notice": notice_as_json(erased), "resolution_notice": notice_as_json(resolution)}
        kept = {name: getattr(row, name) for name in AlertRow.__table__.columns.keys()}  # noqa: SIM118
        kept |= {"details": details, "note": None, "resolved_at": row.resolved_at or now()}
        blanks.append(AlertRow(**kept | {"ending": ending, "resolution": resolution.message}))
    events = [event_of("resolved", present_alert(row)) for row in blanks]
    for episode_id in {row.episode_id for row in blanks} - episodes_going_on:
        events.append(event_of("resolved", present_episode([row for row in blanks if row.episode_id == episode_id])))
    return events
