"""A result that could not be used is a technical alert, until a measurement takes its place."""

from app.alerts.ledger import Ledger, amend
from app.alerts.measurements import channels_measuring
from app.alerts.rules import Check
from app.alerts.schemas import Ending
from app.alerts.tables import AlertRow
from app.alerts.wording import Wording, when
from app.patients.readings.statements import StoredStatement
from app.ward.alerting.rule_alerts import Memory
from app.ward.state.chart import Chart, Unusable
from app.ward.state.subjects import Subject
from siglasso.clinical.channels import describe_channel
from siglasso.clinical.units import CONVERSIONS
from siglasso.formats.times import MICROSECONDS_PER_HOUR, from_microseconds
from siglasso.model.series.basis import ONE_TIME_HOURS
from siglasso.notices import Notice, notice, values
from siglasso.quoting import quoted


def report_unusable(ledger: Ledger, chart: Chart, subjects: list[Subject]) -> None:
    """Keep one technical alert open for each target with an unusable result that nothing has taken the place of.

    Only one that has just arrived, or a stored bound that no longer counts, opens the alert. A further arrival sends it
    again, and it ends once all are settled or no subject has its target.
    """
    open_by_target: dict[str, AlertRow] = {}
    # Merged records may each bring one. An unacknowledged one goes on.
    for row in sorted(ledger.checks("unusable_result"), key=lambda row: row.acknowledged_at is not None):
        if open_by_target.setdefault(row.details["target"], row) is not row:
            ledger.end(row, "merged")
    for target, subject in {subject.target: subject for subject in reversed(subjects)}.items():
        _report_for_target(ledger, chart, subject, open_by_target.pop(target, None))
    for row in open_by_target.values():
        ledger.end(row, "rule_removed")


def _report_for_target(ledger: Ledger, chart: Chart, subject: Subject, open_row: AlertRow | None) -> None:
    """Raise, update or end the alert about one target's unusable results. `open_row` is that alert, if it is open."""
    target = subject.target
    unusable = [result for result in chart.unusable if result.channel in channels_measuring(target)]
    unsettled = [result for result in unusable if not _how_settled(chart, result, target)]
    is_new = any(result.received in chart.arrivals or (result.was_stored and not open_row) for result in unsettled)
    if is_new or (open_row and unsettled):
        check, newest = Check(name="unusable-result", kind="unusable_result", target=target), unsettled[-1]
        row = ledger.report(check, subject.model, _unusable_notice(newest, subject.wording))
        if is_new:
            row.about = newest.time
            amend(row, memory=Memory(after_the_stay=chart.stay_ending(newest.time) is not None).as_json())
        if is_new and open_row:
            ledger.raise_again(row, row.priority)
    elif open_row:
        ending = _how_settled(chart, unusable[-1], target) if unusable else None
        ledger.end(open_row, ending or "superseded", "A usable result has arrived." if ending == "cleared" else None)


def _how_settled(chart: Chart, unusable: Unusable, target: str) -> Ending | None:
    """Tell whether an unusable result was `cleared` by a resent or newer one, or `withdrawn`. None if neither."""
    rows = [row for channel in channels_measuring(target) for row in chart.rows.get(channel, [])]
    is_resent = any(_restates(row, unusable) for row in rows if row.channel == unusable.channel)
    if is_resent or any(row.time > unusable.time + ONE_TIME_HOURS * MICROSECONDS_PER_HOUR for row in rows):
        return "cleared"
    statements = chart.statements.get(unusable.channel, [])
    return "withdrawn" if any(row.status == "withdrawn" and row.time == unusable.time for row in statements) else None


def _restates(row: StoredStatement, unusable: Unusable) -> bool:
    """Tell whether a result is the unusable one sent again.

    It must have the same time, and either have arrived no earlier or be the same number in some unit of its channel. If
    the unusable one had no time, any result that arrived later counts.
    """
    if not unusable.is_timed:
        return row.received > unusable.received
    factors = {conversion.factor for conversion in CONVERSIONS.get(unusable.channel, {}).values()}
    is_same = unusable.value is not None and any(abs(unusable.value * factor - row.value) < 0.051 for factor in factors)
    return row.time == unusable.time and (is_same or row.received >= unusable.received)


def _unusable_notice(unusable: Unusable, wording: Wording) -> Notice:
    """Say which result could not be used, and why. Its value is plain text, so that it is always shown as sent."""
    as_sent = ""
    if unusable.value is not None:
        as_sent = f" of {unusable.value:g} {quoted(unusable.unit)}" if unusable.unit else f" of {unusable.value:g}"
    return notice(
        "unusable_result",
        "A {channel} result{as_sent}, {drawn_or_received} at {time}, could not be used: {reason}. "
        "The {target} that is shown does not include it, so look the result up.",
        channel=values.channel(unusable.channel, describe_channel(unusable.channel).label or unusable.channel),
        as_sent=as_sent,
        drawn_or_received="drawn" if unusable.is_timed else "received",
        time=when(from_microseconds(unusable.time), wording.zone),
        reason=unusable.reason,
        target=wording.channel,
    )
