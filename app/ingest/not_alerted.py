"""Which of a message's critical results raise no alert, and why, for its receipt."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from sqlalchemy.orm import Session

from app.alerts import defaults
from app.alerts.judging import Observed, judge
from app.alerts.measurements import Measurement, channels_measuring, draws_of
from app.db.base import now
from app.patients.adt.stays import time_as_sent
from app.patients.readings.chunks import NewReading
from app.patients.readings.statements import StoredStatement
from app.patients.schemas import NotAlerted, Receipt
from app.patients.tables import PatientRow
from app.ward.config.site import Site, Watch
from app.ward.state.chart import Chart, load_charts
from siglasso.clinical.channels import is_critical
from siglasso.formats.amendments.statements import VALUELESS
from siglasso.formats.readings import MAX_SKIPPED_LISTED
from siglasso.formats.times import MICROSECONDS_PER_HOUR as HOUR
from siglasso.notices import notice

IN_HOURS = "the patient's times are plain hours, which have no present"
REPLACED = "it was corrected or withdrawn, or the same sample's haemoglobin counts instead"
MUTED = "the patient's own settings mute the rule"
NO_RULE = "no rule watches it for this patient"
HISTORY = "it was drawn over {:g} hours ago, so it is history"


def note_not_alerted(session: Session, site: Site, notable: Sequence[NewReading], receipt: Receipt) -> None:
    """List on the receipt the critical results among `notable` that raise no alert, with a warning for each reason.

    Only watched channels count, and a message that stored nothing new gets no list.
    """
    if not receipt.stored:
        return
    critical: defaultdict[str, list[NewReading]] = defaultdict(list)
    for row in notable:
        is_critical_result = (
            row.value is not None and row.status not in VALUELESS and is_critical(row.channel, row.value, row.bound)
        )
        if is_critical_result and row.channel in site.watched_channels:
            critical[row.patient_id].append(row)
    unalerted = [result for name, rows in critical.items() for result in _not_alerted_of(session, site, name, rows)]
    receipt.not_alerted = unalerted[:MAX_SKIPPED_LISTED]
    receipt.not_alerted_total = len(unalerted)
    warnings = [
        notice(
            "not_alerted",
            "{count:,} critical {results} raised no alert: {reason}.",
            count=count,
            results="results" if count > 1 else "result",
            reason=reason,
        )
        for reason, count in Counter(result.reason for result in unalerted).items()
    ]
    receipt.notices = [*warnings, *receipt.notices]


def _not_alerted_of(session: Session, site: Site, patient_id: str, rows: list[NewReading]) -> Iterator[NotAlerted]:
    """Those of one patient's critical results that raise no alert, each with the reason."""
    if (patient := session.get(PatientRow, patient_id)) is None:
        return
    chart = None
    if patient.time_kind == "timestamp":
        arrivals = {patient_id: {rows[0].received}}
        (chart,) = load_charts(session, site.settings, [patient], site.watched_channels, arrivals, now())
    for row in rows:
        reason = _why_not_alerted(site, chart, row) if chart else IN_HOURS
        if reason:
            result = {"channel": row.channel, "value": row.value, "bound": row.bound, "reason": reason}
            yield NotAlerted.model_validate(
                {"patient_id": patient_id, "time": time_as_sent(patient, row.time), **result}
            )


def _why_not_alerted(site: Site, chart: Chart, row: NewReading) -> str | None:
    """Why a critical result that has just been stored raises no alert. None if it does, or was judged before.

    The reason is the first that applies of `REPLACED`, `MUTED` or `NO_RULE`, and `HISTORY`. One that was judged before
    but no longer stands is `REPLACED` too.
    """

    def is_same_result(stored: StoredStatement) -> bool:
        return (stored.time, stored.value) == (row.time, row.value)

    copies = filter(is_same_result, chart.statements[row.channel])
    if any(copy.received != row.received and copy.status != "withdrawn" for copy in copies):
        stands = any(map(is_same_result, chart.rows[row.channel]))
        return None if stands else REPLACED  # It was judged when it first came.
    watches = site.watches(row.patient_id, chart.overrides, muting=chart.is_muting)
    as_measured = row.time / HOUR, row.channel, row.value, row.bound
    by_target = {
        target: measurement
        for target in {defaults.TARGET, *(name for follow in site.follows for name in site.targets_of(follow.model))}
        if row.channel in channels_measuring(target)
        for measurement in chart.measurements(target)
        if (measurement.time, measurement.channel, measurement.reported, measurement.bound) == as_measured
    }
    if not by_target:
        return REPLACED
    if not (raising := _raising_a_rule(watches, by_target)):
        is_muted = _raising_a_rule(site.watches(row.patient_id, chart.overrides, muting=False), by_target)
        return MUTED if is_muted else NO_RULE
    for target, measurement in raising.items():
        is_newest = measurement in next(draws_of(chart.measurements(target)))
        if measurement.is_news or (is_newest and chart.may_alert(measurement, however_old=True)):
            return None
    return HISTORY.format(site.settings.history_after_hours)


def _raising_a_rule(watches: list[Watch], by_target: dict[str, Measurement]) -> dict[str, Measurement]:
    """Of the measurements, by target, those for which some rule on measured results would raise an alert."""
    rules = [rule for watch in watches for rule in watch.rules if rule.kind == "measured"]
    return {
        target: measurement
        for target, measurement in by_target.items()
        if any(
            rule.target == target and judge(rule, Observed(measurement.time, [measurement])).verdict == "raise"
            for rule in rules
        )
    }
