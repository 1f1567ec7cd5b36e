"""What a sender is told of its request."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy.orm import Session

from app.ingest.filing import PatientFiling
from app.ingest.messages import ParsedMessage, add_skipped
from app.patients.readings.chunks import NewReading
from app.patients.readings.statements import resolved_between
from app.patients.readings.store import StoreResult
from app.patients.schemas import Receipt
from siglasso.formats.amendments.statements import AMENDING
from siglasso.formats.times import format_timestamp
from siglasso.notices import Notice, notice
from siglasso.quoting import quoted


def receipt_of(message: ParsedMessage, filed: PatientFiling, outcome: StoreResult) -> Receipt:
    left_out, stored = message.left_out(), message.size - outcome.repeated - len(outcome.unfiled)
    for reason in {reason for reason, _ in outcome.unfiled}:
        own = [row for why, row in outcome.unfiled if why == reason]
        add_skipped(left_out, reason, [f"{quoted(row.channel)} at {format_timestamp(int(row.time))}" for row in own])
    warnings: list[Notice] = []
    if parked := stored - outcome.new:
        warnings.append(
            notice(
                "readings_deferred",
                "Readings kept aside, since their patient's record is locked: {count:,}. "
                "They count as soon as it is free.",
                count=parked,
            )
        )
    if outcome.moved:
        warnings.append(
            notice(
                "results_moved",
                "Results that a correction moved from one patient to another: {count:,}.",
                count=len(outcome.moved),
            )
        )
    left_out.notices = [*warnings, *dict.fromkeys(filed.notices), *left_out.notices]
    return Receipt(
        **vars(left_out),
        stored=stored,
        repeated=outcome.repeated,
        discharges=sum(movement.kind == "discharge" for movement in message.movements),
        in_the_future=len(message.future),
        patients=sorted(outcome.patients | filed.patients),
        changes=filed.changes,
    )


def note_unmatched(session: Session, outcome: StoreResult, receipt: Receipt) -> None:
    moved = {(row.channel, row.time, name) for row in outcome.moved for name in (row.source, row.alias) if name}
    amendments: defaultdict[tuple[str, str], list[NewReading]] = defaultdict(list)
    for row in outcome.notable:
        if (
            row.status in AMENDING
            and not {(row.channel, row.time, row.source), (row.channel, row.time, row.alias)} & moved
        ):
            amendments[row.patient_id, row.channel].append(row)
    receipt.unmatched = sum(_unmatched(session, *key, own) for key, own in amendments.items())
    if receipt.unmatched:
        warning = notice(
            "unmatched_amendments",
            "Corrections and withdrawals that match no stored result, and so have replaced or removed nothing: "
            "{count:,}.",
            count=receipt.unmatched,
        )
        receipt.notices = [warning, *receipt.notices]


def audited(receipt: Receipt) -> dict[str, list[str]]:
    """Whom the audit trail names, and what happened to them."""
    subjects = defaultdict(list, patient=list(receipt.patients))
    for change in receipt.changes:
        subjects[change.kind].append(
            f"{change.merged_id} into {change.patient_id}" if change.merged_id else change.patient_id
        )
        subjects["patient"] += filter(None, [change.merged_id])
    return subjects


def _unmatched(session: Session, patient_id: str, channel: str, own: Sequence[NewReading]) -> int:
    times = [row.time for row in own if row.time] or [0.0]
    spans = [(min(times), max(times)), *[(0.0, 0.0)] * (any(times) and not all(row.time for row in own))]
    nameless = set()
    for span in spans:
        rows, found = resolved_between(session, patient_id, channel, *span)
        nameless |= {
            (one.time, one.status, one.source, one.value) for at, one in enumerate(rows) if at in found.unmatched
        }
    return sum((row.time, row.status, row.source, row.value) in nameless for row in own)
