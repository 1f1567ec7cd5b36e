"""A result that a correction gives to another patient leaves the first, whichever message comes first."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import BindParameter, bindparam, func, select
from sqlalchemy.orm import Session

from app.patients.identity.register import systems_of
from app.patients.jobs import ANY_TIME, Urgency
from app.patients.readings.chunks import Chunk, NewReading, PendingUpdate, reading_of
from app.patients.tables import IS_NAMED_RESULT, ReadingRow
from siglasso.clinical.channels import CHARTED_CHANNELS
from siglasso.formats.amendments.statements import RESTATING, VALUELESS, Statement
from siglasso.formats.screening.settling import StatementsByChannel, moves_among

_NAMES: BindParameter[str] = bindparam("names", expanding=True)
_NAMESAKES = select(
    ReadingRow.patient_id,
    func.coalesce(ReadingRow.origin, ReadingRow.patient_id),
    ReadingRow.channel,
    *(getattr(ReadingRow, name) for name in Statement._fields),
).where(
    IS_NAMED_RESULT,
    ReadingRow.time.in_(bindparam("times", expanding=True)),
    ReadingRow.source.in_(_NAMES) | ReadingRow.alias.in_(_NAMES),
)


def named_results(rows: Sequence[NewReading]) -> list[NewReading]:
    """The results and amounts that their sender gave a name, by which a correction could move them."""
    return [row for row in rows if row.source and row.channel in CHARTED_CHANNELS and row.status not in VALUELESS]


def may_move(rows: Sequence[NewReading]) -> bool:
    """Whether any row corrects a named result, and so may take it from another patient."""
    return any(row.status in RESTATING for row in named_results(rows))


def share_a_result(messages: Sequence[Sequence[NewReading]]) -> bool:
    """Whether two messages name one result. Whose it is may then depend on the first being stored before the second."""
    names = [_names_of(named_results(rows)) for rows in messages]
    return sum(map(len, names)) > len(set().union(*names))


def withdrawals_for(session: Session, stored: Sequence[NewReading], received: int) -> Chunk:
    """A chunk that withdraws each result from the patient who loses it, now that these rows have been stored.

    The rows may take results from other patients, or be taken by a correction that came first. Nothing is stored here.
    """
    chunk = Chunk(received, {}, [], [], [])
    if not (named := named_results(stored)):
        return chunk
    parameters = {"times": list({row.time for row in named}), "names": list(_names_of(named))}
    grouped: StatementsByChannel = defaultdict(list)
    records = {}
    for patient_id, record, channel, *fields in session.connection().execute(_NAMESAKES, parameters):
        grouped[patient_id, channel].append(statement := Statement(*fields))
        records[patient_id, statement.source] = record
    patients = {patient_id for patient_id, _ in grouped}
    systems = systems_of(session, patients) if len(patients) > 1 else {}
    for (patient_id, channel), withdrawals in moves_among(grouped, systems).items():
        for withdrawal in withdrawals:
            record = records[patient_id, withdrawal.source]
            chunk.time_kinds[record] = "timestamp"
            chunk.rows.append(reading_of(record, channel, withdrawal, received))
    chunk.pending_updates.extend(PendingUpdate(record, Urgency.RESULT, ANY_TIME) for record in chunk.time_kinds)
    return chunk


def _names_of(results: Sequence[NewReading]) -> set[str]:
    return {name for row in results for name in (row.source, row.alias) if name}
