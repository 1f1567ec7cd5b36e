"""Which of a request's critical results raise no alert, and why, for its receipt."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from sqlalchemy.orm import Session

from app.alerts import defaults
from app.alerts.judging import Observed, judge
from app.alerts.measurements import Measurement, channels_measuring, draws_of
from app.db.base import now
from app.patients.adt.stays import time_as_sent
from app.patients.readings.chunks import NewReading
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
    """List on the receipt the critical results among `notable` that raise no alert, with a warning for each reason."""
    if not receipt.stored:
        return
    critical: defaultdict[str, list[NewReading]] = defaultdict(list)
    for row in notable:
        is_critical_result = (
            row.value is not None and row.status not in VALUELESS and is_critical(row.channel, row.value, row.bound)
        )
        if is_critical_result and row.channel in site.watched_channels:
            critical[row.patient_id].append(row)
    unalerted = [result for name, rows in critical.items() for result in _of_patient(session, site, name, rows)]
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


def _of_patient(session: Session, site: Site, name: str, rows: list[NewReading]) -> Iterator[NotAlerted]:
    if (patient := session.get(PatientRow, name)) is None:
        return
    chart = None
    if patient.time_kind == "timestamp":
        arrivals = {name: {rows[0].received}}
        (chart,) = load_charts(session, site.settings, [patient], site.watched_channels, arrivals, now())
    for row in rows:
        if reason := _reason(site, chart, row) if chart else IN_HOURS:
            said = {"channel": row.channel, "value": row.value, "bound": row.bound, "reason": reason}
            yield NotAlerted.model_validate({"patient_id": name, "time": time_as_sent(patient, row.time), **said})


def _reason(site: Site, chart: Chart, row: NewReading) -> str | None:
    same = [one for one in chart.statements[row.channel] if (one.time, one.value) == (row.time, row.value)]
    if any(one.received != row.received and one.status != "withdrawn" for one in same):
        stands = any((one.time, one.value) == (row.time, row.value) for one in chart.rows[row.channel])
        return None if stands else REPLACED  # It was judged when it first came.
    watches = site.watches(row.patient_id, chart.overrides, muting=chart.is_muting)
    counted = {
        target: one
        for target in {defaults.TARGET, *(name for follow in site.follows for name in site.targets_of(follow.model))}
        if row.channel in channels_measuring(target)
        for one in chart.measurements(target)
        if (one.time, one.channel, one.reported, one.bound) == (row.time / HOUR, row.channel, row.value, row.bound)
    }
    if not counted:
        return REPLACED
    if not (watched := _watched(watches, counted)):
        is_muted = _watched(site.watches(row.patient_id, chart.overrides, muting=False), counted)
        return MUTED if is_muted else NO_RULE
    for target, one in watched.items():
        is_newest = one in next(draws_of(chart.measurements(target)))
        if one.is_news or (is_newest and chart.may_alert(one, however_old=True)):
            return None
    return HISTORY.format(site.settings.history_after_hours)


def _watched(watches: list[Watch], counted: dict[str, Measurement]) -> dict[str, Measurement]:
    """Those that some rule is true of."""
    rules = [rule for watch in watches for rule in watch.rules if rule.kind == "measured"]
    return {
        target: one
        for target, one in counted.items()
        if any(rule.target == target and judge(rule, Observed(one.time, [one])).verdict == "raise" for rule in rules)
    }
