"""Storing readings. All of a request is committed, or none of it."""

import hashlib
from collections import defaultdict
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import bindparam, select, update
from sqlalchemy.orm import Session

from app.clinical.channels import KNOWN_CHANNELS, LABORATORY_CHANNELS
from app.db.base import now
from app.db.database import Database, insert_new
from app.errors import InvalidInputError, TooLargeError, quoted
from app.formats.readings import MAX_SKIPPED_LISTED, Readings, Skipped
from app.formats.times import TimeKind, format_timestamp, to_microseconds
from app.monitoring.schemas import Receipt
from app.monitoring.tables import DischargeRow, PatientRow, ReadingRow
from app.uploads.preview import LeftOut

MAX_STATEMENTS = 1_000_000
CLOCK_ALLOWANCE = timedelta(minutes=5)
"""How far ahead a sender's clock may run."""
VITALS_DELAY = timedelta(seconds=10)
"""Vitals alone move a patient's estimate no more often than this; anything else does at once."""
VITALS = frozenset(name for name in KNOWN_CHANNELS if name not in LABORATORY_CHANNELS)
IN_THE_FUTURE = "it is dated in the future"

_Row = dict[str, Any]
_PATIENTS = PatientRow.__table__
_LOCKED = select(_PATIENTS).where(PatientRow.id == bindparam("patient")).with_for_update(key_share=True)
_TOUCH = update(PatientRow).where(PatientRow.id == bindparam("patient"))


def store_readings(database: Database, readings: Readings) -> Receipt:
    if len(readings.statements) > MAX_STATEMENTS:
        raise TooLargeError(f"There are over {MAX_STATEMENTS:,} readings. Send them in parts, or as a data set.")
    moment = now()
    latest = to_microseconds(moment + CLOCK_ALLOWANCE)
    by_patient, future = _rows(readings, moment, latest if readings.time_kind == "timestamp" else None)
    discharges: defaultdict[str, list[int]] = defaultdict(list)
    for patient, time in readings.discharges:
        if (when := to_microseconds(time)) > latest:
            future.append(f"the discharge at {format_timestamp(when)}")
        else:
            discharges[patient].append(when)
    patients, stored = sorted({*by_patient, *discharges}), 0
    with database.write() as session:
        # In one order, so that two requests cannot each hold a patient that the other waits for.
        for patient in patients:
            kind = readings.time_kind if patient in by_patient else "timestamp"
            stored += _store(session, patient, kind, by_patient[patient], discharges[patient], moment)
    return Receipt(
        **dict(_with_future(LeftOut.of(readings), future)),
        stored=stored,
        repeated=sum(map(len, by_patient.values())) - stored,
        discharges=sum(map(len, discharges.values())),
        in_the_future=len(future),
        patients=patients,
    )


def store_discharge(session: Session, patient: PatientRow, time: float) -> None:
    insert_new(session, DischargeRow, [{"patient_id": patient.id, "time": time}])
    patient.due_at = now()


def _rows(readings: Readings, moment: datetime, latest: int | None) -> tuple[defaultdict[str, list[_Row]], list[str]]:
    by_patient: defaultdict[str, list[_Row]] = defaultdict(list)
    future, received = [], to_microseconds(moment)
    for patient, time, channel, value, bound, status, issued, source in readings.statement_rows():
        if latest is not None and time > latest:
            future.append(f"{quoted(channel)} at {format_timestamp(time)}")
            continue
        unit = (
            None if channel in KNOWN_CHANNELS or channel not in readings.channels else readings.channels[channel].unit
        )
        rest = {"value": value, "unit": unit, "bound": bound, "status": status, "issued": issued, "source": source}
        digest = int.from_bytes(
            hashlib.blake2b(ascii(list(rest.values())).encode(), digest_size=8).digest(), signed=True
        )
        key = {"patient_id": patient, "channel": channel, "time": float(time), "digest": digest}
        by_patient[patient].append({**key, **rest, "received": received})
    return by_patient, future


def _store(
    session: Session, patient: str, kind: TimeKind, rows: list[_Row], discharges: list[int], moment: datetime
) -> int:
    connection = session.connection()
    while (known := connection.execute(_LOCKED, {"patient": patient}).first()) is None:
        insert_new(session, PatientRow, [{"id": patient, "time_kind": kind}])
    if known.time_kind != kind:
        raise InvalidInputError(
            f"The stored times of patient {quoted(patient)} are of the kind {known.time_kind}, and these of the kind "
            f"{kind}. Use one kind for a patient. Nothing was stored."
        )
    stored = insert_new(session, ReadingRow, rows)
    discharged = insert_new(session, DischargeRow, [{"patient_id": patient, "time": time} for time in discharges])
    if not stored and not discharged:
        return 0
    amended = {
        row["channel"]
        for row in rows
        if row["bound"] or row["value"] is None or row["status"] in ("corrected", "withdrawn")
    }
    # An amendment may name an original at any earlier time.
    times = [-1e300] if amended else [*(row["time"] for row in rows), *discharges]
    due = _due(known.refreshed_at, bool({row["channel"] for row in rows} - VITALS or amended or discharges), moment)
    changes = {
        "received_at": moment,
        "amended_channels": sorted({*known.amended_channels, *amended}),
        "changed_from": min(times if known.changed_from is None else [known.changed_from, *times]),
        "due_at": min(due, known.due_at or due),
    }
    connection.execute(_TOUCH, {"patient": patient, **changes})
    return stored


def _due(refreshed_at: datetime | None, urgent: bool, moment: datetime) -> datetime:
    """The monitor takes the longest due first, so what is urgent is dated long ago."""
    return moment - timedelta(days=1) if urgent else max(moment, (refreshed_at or moment - VITALS_DELAY) + VITALS_DELAY)


def _with_future(left_out: LeftOut, future: list[str]) -> LeftOut:
    if future:
        listed = [Skipped(where=where, reason=IN_THE_FUTURE) for where in future[:MAX_SKIPPED_LISTED]]
        left_out.skipped = [*listed, *left_out.skipped][:MAX_SKIPPED_LISTED]
        left_out.skipped_total += len(future)
        left_out.skipped_by_reason = {IN_THE_FUTURE: len(future), **left_out.skipped_by_reason}
        warning = f"{len(future)} dated in the future were not stored. Check the sender's clock and `timezone`."
        left_out.warnings = [warning, *left_out.warnings]
    return left_out
