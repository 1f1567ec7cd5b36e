"""Writing the `Receipt`, the last stage of a message: what its sender is told."""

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


def receipt_of(message: ParsedMessage, filing: PatientFiling, result: StoreResult) -> Receipt:
    """Write a message's receipt from what was parsed, what was filed of its patients, and what was stored.

    Readings parked for a locked patient count as stored, with a warning, and those of a bed with no one occupant count
    as skipped. `unmatched` and `not_alerted` are filled in later.
    """
    left_out = message.left_out()
    stored = message.row_count - result.repeated - len(result.unfiled)
    for reason in {reason for reason, _ in result.unfiled}:
        rows = [row for row_reason, row in result.unfiled if row_reason == reason]
        add_skipped(left_out, reason, [f"{quoted(row.channel)} at {format_timestamp(int(row.time))}" for row in rows])
    warnings: list[Notice] = []
    if parked := stored - result.new:
        warnings.append(
            notice(
                "readings_deferred",
                "Readings kept aside, since their patient's record is locked: {count:,}. "
                "They count as soon as it is free.",
                count=parked,
            )
        )
    if result.moved:
        warnings.append(
            notice(
                "results_moved",
                "Results that a correction moved from one patient to another: {count:,}.",
                count=len(result.moved),
            )
        )
    left_out.notices = [*warnings, *dict.fromkeys(filing.notices), *left_out.notices]
    return Receipt(
        **vars(left_out),
        stored=stored,
        repeated=result.repeated,
        discharges=sum(movement.kind == "discharge" for movement in message.movements),
        in_the_future=len(message.future_items),
        patients=sorted(result.patients | filing.patients),
        changes=filing.changes,
    )


def note_unmatched(session: Session, result: StoreResult, receipt: Receipt) -> None:
    """Count on the receipt the message's corrections and withdrawals that name no stored result, and warn of them."""
    moved = {(row.channel, row.time, name) for row in result.moved for name in (row.source, row.alias) if name}
    amendments: defaultdict[tuple[str, str], list[NewReading]] = defaultdict(list)
    for row in result.notable:
        has_moved = any((row.channel, row.time, name) in moved for name in (row.source, row.alias))
        if row.status in AMENDING and not has_moved:
            amendments[row.patient_id, row.channel].append(row)
    receipt.unmatched = sum(_count_unmatched(session, *key, rows) for key, rows in amendments.items())
    if receipt.unmatched:
        warning = notice(
            "unmatched_amendments",
            "Corrections and withdrawals that match no stored result, and so have replaced or removed nothing: "
            "{count:,}.",
            count=receipt.unmatched,
        )
        receipt.notices = [warning, *receipt.notices]


def audit_subjects(receipt: Receipt) -> dict[str, list[str]]:
    """The subjects of a receipt's entry in the audit trail: its patients, and by kind of change those it befell."""
    subjects = defaultdict(list, patient=list(receipt.patients))
    for change in receipt.changes:
        subjects[change.kind].append(
            f"{change.merged_id} into {change.patient_id}" if change.merged_id else change.patient_id
        )
        if change.merged_id:
            subjects["patient"].append(change.merged_id)
    return subjects


def _count_unmatched(session: Session, patient_id: str, channel: str, amendments: Sequence[NewReading]) -> int:
    """How many of these stored amendments of one patient's channel name no result."""
    times = [row.time for row in amendments if row.time] or [0.0]
    spans = [(min(times), max(times))]
    if any(times) and not all(row.time for row in amendments):
        spans.append((0.0, 0.0))  # A withdrawal with no time is stored at time 0.
    unmatched = set()
    for span in spans:
        rows, resolution = resolved_between(session, patient_id, channel, *span)
        unmatched |= {
            (row.time, row.status, row.source, row.value)
            for index, row in enumerate(rows)
            if index in resolution.unmatched
        }
    return sum((row.time, row.status, row.source, row.value) in unmatched for row in amendments)
