"""A result that could not be used is a technical alert, until a measurement takes its place."""

from zoneinfo import ZoneInfo

from app.alerts.ledger import Ledger, amend
from app.alerts.measurements import channels_measuring
from app.alerts.rules import Check
from app.alerts.schemas import Ending
from app.alerts.tables import AlertRow
from app.alerts.wording import ending_in_words, when
from app.patients.readings.statements import Stored
from app.ward.alerting.rule_alerts import Memory
from app.ward.state.chart import Chart, Unusable
from app.ward.state.subjects import Subject
from siglasso.clinical.channels import describe_channel
from siglasso.clinical.units import CONVERSIONS
from siglasso.formats.times import MICROSECONDS_PER_HOUR, from_microseconds
from siglasso.model.series.basis import ONE_TIME_HOURS
from siglasso.quoting import quoted


def report_unusable(ledger: Ledger, chart: Chart, subjects: list[Subject]) -> None:
    left: dict[str, AlertRow] = {}
    for own_row in sorted(ledger.checks("unusable_result"), key=lambda row: row.acknowledged_at is not None):
        if left.setdefault(own_row.details["target"], own_row) is not own_row:
            ledger.end(own_row, "merged", ending_in_words("merged"))
    for target, subject in {subject.target: subject for subject in reversed(subjects)}.items():
        own = [one for one in chart.unusable if one.channel in channels_measuring(target)]
        waiting, row = [one for one in own if not _settled(chart, one, target)], left.pop(target, None)
        is_new = any(one.received in chart.arrivals or (one.was_stored and not row) for one in waiting)
        if is_new or (row and waiting):
            check, newest = Check(name="unusable-result", kind="unusable_result", target=target), waiting[-1]
            message = _message(newest, subject.wording.label, subject.wording.zone)
            known, row = row, ledger.report(check, subject.model, message)
            if is_new:
                row.about = newest.time
                amend(
                    row,
                    memory=Memory(after_the_stay=chart.stay_ending(newest.time) is not None).model_dump(mode="json"),
                )
            if is_new and known:
                ledger.raise_again(row, row.priority)
        elif row:
            ending = (own and _settled(chart, own[-1], target)) or "superseded"
            ledger.end(row, ending, ending_in_words(ending, "A usable result has arrived." * (ending == "cleared")))
    for row in left.values():
        ledger.end(row, "rule_removed", ending_in_words("rule_removed"))


def _settled(chart: Chart, one: Unusable, target: str) -> Ending | None:
    rows = [row for channel in channels_measuring(target) for row in chart.rows.get(channel, [])]
    is_resent = any(_restates(row, one) for row in rows if row.channel == one.channel)
    if is_resent or any(row.time > one.time + ONE_TIME_HOURS * MICROSECONDS_PER_HOUR for row in rows):
        return "cleared"
    statements = chart.statements.get(one.channel, [])
    return "withdrawn" if any(row.status == "withdrawn" and row.time == one.time for row in statements) else None


def _restates(row: Stored, one: Unusable) -> bool:
    """Whether a result is the unusable one sent again: later, or as the same number in one of the channel's units."""
    if not one.is_timed:
        return row.received > one.received
    factors = {conversion.factor for conversion in CONVERSIONS.get(one.channel, {}).values()}
    is_same = one.value is not None and any(abs(one.value * factor - row.value) < 0.051 for factor in factors)
    return row.time == one.time and (is_same or row.received >= one.received)


def _message(one: Unusable, label: str, zone: ZoneInfo) -> str:
    sent = "" if one.value is None else f" of {one.value:g}" + (f" {quoted(one.unit)}" if one.unit else "")
    time = f"{'drawn' if one.is_timed else 'received'} at {when(from_microseconds(one.time), zone)}"
    return (
        f"A {describe_channel(one.channel).label or one.channel} result{sent}, {time}, could not be used: "
        f"{one.reason}. The {label} that is shown does not include it, so look the result up."
    )
