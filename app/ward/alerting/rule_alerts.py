"""Brings one patient's alerts into line with what the rules find, and gives each ending its true reason."""

import math
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from pydantic import BaseModel

from app.alerts.course import Course, Step, advance, priority_of
from app.alerts.judging import Finding, Observed, judge
from app.alerts.ledger import Ledger, amend, set_message
from app.alerts.measurements import draws_of
from app.alerts.rules import OF_ESTIMATES, OF_MEASUREMENTS, Rule, rank_of
from app.alerts.schemas import AlertDetails, Ending, Measured
from app.alerts.stored_notices import notice_saying
from app.alerts.tables import AlertRow
from app.alerts.wording import instant_of, joined
from app.ward.state.chart import Chart
from app.ward.state.subjects import Subject
from siglasso.clinical.channels import is_critical
from siglasso.formats.times import MICROSECONDS_PER_HOUR as HOUR
from siglasso.formats.times import to_microseconds
from siglasso.notices import Notice, notice

LIVE_HOURS = 6
"""With nothing read for this long, estimates and vitals raise no alert."""
AFTER_THE_STAY = timedelta(hours=24)
"""How long an alert that was raised after its stay had ended stays open, once it has been acknowledged."""
_RULE_KINDS = (*OF_MEASUREMENTS, *OF_ESTIMATES, "shock", "stale")
_STAY_HAS_ENDED = notice("alert_detail", "That stay has since ended.")


class Memory(BaseModel):
    """What an open alert remembers from one update to the next. It is stored with the alert, and never shown."""

    reference: float | None = None
    """The severity that a worse one is compared with."""
    opening: str = ""
    """The sentence that says what raised it."""
    opening_notice: Notice | None = None
    first_text: str = ""
    """What it said when it was raised. While the present still reads so, the opening is not added."""
    remark: str = ""
    """A sentence about a result that arrived out of order. It lasts until the next measurement."""
    remark_notice: Notice | None = None
    after_the_stay: bool = False
    """Whether the stay of the reading that it rests on had already ended when that was judged."""
    compared_with: Measured | None = None
    """The earlier result that a fall or a missing rise was measured from."""

    def set_remark(self, remark: Notice | None) -> None:
        """Replace the remark and its notice. With None there is no remark."""
        self.remark, self.remark_notice = remark.message if remark else "", remark

    def as_json(self) -> dict[str, Any]:
        """Return it for storing. An absent notice gets no key, so an earlier release's alert is not written for one."""
        absent = {name for name in ("opening_notice", "remark_notice") if getattr(self, name) is None}
        return self.model_dump(mode="json", exclude=absent)


def end_with_the_stay(ledger: Ledger, chart: Chart) -> None:
    """End each open alert whose stay has ended.

    One that was raised after the end stays open until a day after it is acknowledged.
    """
    for row in list(ledger.open):
        is_over = row.acknowledged_at is not None and ledger.moment - row.acknowledged_at >= AFTER_THE_STAY
        if (ending := chart.stay_ending(row.about)) and (is_over or not memory_of(row).after_the_stay):
            ledger.end(row, ending)


def memory_of(row: AlertRow) -> Memory:
    """Read what a stored alert remembers from its last update."""
    return Memory.model_validate(row.details.get("memory", {}))


def apply_rules(
    ledger: Ledger, chart: Chart, subjects: Sequence[tuple[Subject, bool]], muted: set[tuple[str, str | None]]
) -> None:
    """Judge each of a patient's rules, raising, updating or ending its alert, and end alerts that have no rule.

    Each subject comes with whether its vitals were ever fresh. `muted` has rules by name and target. An alert with no
    rule ends as `merged` if another record's alert goes on in its place, else as `muted` if its rule is in `muted`,
    else as `rule_removed`.
    """
    watched: dict[tuple[object, ...], tuple[Subject, Rule, bool]] = {}
    # Two models of one target share the rules that need neither. One that has an estimate shows it in the alert.
    for subject, was_fresh in sorted(subjects, key=lambda pair: pair[0].current is None):
        for rule in subject.rules:
            model = subject.model if rule.kind in OF_ESTIMATES else None
            watched.setdefault((model, rule.name, rule.target, rule.kind, rule.limits), (subject, rule, was_fresh))
    unmatched = [row for row in ledger.open if row.kind in _RULE_KINDS]
    unmatched.sort(key=lambda row: (row.acknowledged_at is not None, rank_of(row.priority), row.raised_at))
    rows = _match_open_alerts([(subject, rule) for subject, rule, _ in watched.values()], unmatched)
    for row in unmatched:
        ending: Ending = "muted" if (row.rule, row.details["target"]) in muted else "rule_removed"
        if any(
            kept
            and kept.origin != row.origin
            and (kept.rule, kept.details["target"]) == (row.rule, row.details["target"])
            for kept in rows
        ):
            ending = "merged"
        ledger.end(row, ending)
    for (subject, rule, was_fresh), open_row in zip(watched.values(), rows, strict=True):
        _RuleApplication(ledger, chart, subject, rule, open_row).run(was_fresh)


def _match_open_alerts(watched: Sequence[tuple[Subject, Rule]], unmatched: list[AlertRow]) -> list[AlertRow | None]:
    """Return each rule's open alert, or None, and take those alerts out of `unmatched`.

    They match by the rule's name, target and category. An alert of the same model is preferred. Failing that, another
    model's is taken and gets this model's name.
    """
    rows: list[AlertRow | None] = [None] * len(watched)
    for any_model in (False, True):
        for place, (subject, rule) in enumerate(watched):
            if rows[place] is not None:
                continue
            for row in unmatched:
                is_alike = (row.rule, row.details["target"], row.category) == (rule.name, rule.target, rule.category)
                if is_alike and (any_model or row.model == subject.model):
                    rows[place], row.model = row, subject.model or row.model
                    unmatched.remove(row)
                    break
    return rows


class _RuleApplication:
    """One rule applied to one patient in one update, with the rule's open alert if it has one."""

    def __init__(self, ledger: Ledger, chart: Chart, subject: Subject, rule: Rule, row: AlertRow | None) -> None:
        self._ledger, self._chart, self._subject, self._rule, self._row = ledger, chart, subject, rule, row
        self._wording, self._now = subject.wording, subject.observed.now

    def run(self, was_fresh: bool) -> None:
        """Judge the rule, and raise, update or end its alert. `was_fresh` is whether the stay ever had fresh vitals.

        A rule on estimates is not judged while there is no estimate. A critical result that arrives after a newer one
        is told too, even if that has cleared it already.
        """
        rule, subject = self._rule, self._subject
        if rule.kind in OF_ESTIMATES and subject.current is None:
            return  # With no estimate nothing is known to be better, so an open alert stays as it is.
        finding = judge(rule, subject.observed)
        is_raising = finding.verdict == "raise" and self._may_raise(finding, was_fresh)
        if self._row and not is_raising and (ending := self._ending_without_recovery(self._row, finding)):
            self._end(self._row, ending, finding)
        # What was acknowledged of a stay that has ended must not cover a result of the next.
        is_of_open_stay = is_raising and not self._chart.stay_ending(round(finding.time * HOUR))
        if self._row and is_of_open_stay and (ending := self._chart.stay_ending(self._row.about)):
            self._end(self._row, ending, finding)
        late = self._late_critical_result()
        if self._row is None and (is_raising or late):
            self._raise(finding if is_raising or not late else late, self._late_remark(late, finding, is_raising))
            if is_raising or finding.verdict != "clear":
                return
            if self._row:  # It was told, and a newer measurement has cleared it already.
                self._end(self._row, "cleared", finding)
        elif self._row:
            self._update_open(self._row, finding, late)

    def _may_raise(self, finding: Finding, was_fresh: bool) -> bool:
        """Tell whether a finding is about the present, and so may open an alert. History alerts nobody.

        A rule on measurements asks `Chart.may_alert`, and a stale rule needs `was_fresh`. Any other needs a reading of
        the open stay within `LIVE_HOURS`, and a shock index must be that recent itself.
        """
        if self._rule.kind in OF_MEASUREMENTS and finding.measurement:
            return self._chart.may_alert(finding.measurement, however_old=self._rule.kind == "measured")
        if self._rule.kind == "stale":
            return was_fresh
        is_recent = self._rule.kind != "shock" or self._now - finding.time < LIVE_HOURS
        return is_recent and self._chart.was_read_within(LIVE_HOURS * HOUR)

    def _ending_without_recovery(self, row: AlertRow, finding: Finding) -> Ending | None:
        """Return why an open alert no longer stands, if that is not the patient's recovery.

        It is `rule_changed` if the rule's kind or limits changed and it no longer raises. Otherwise it says whether the
        result that the alert rested on was `moved`, `withdrawn` or `corrected`, or is None.
        """
        before = Rule.model_validate(row.details["definition"])
        if (before.kind, before.limits) != (self._rule.kind, self._rule.limits) and finding.verdict != "raise":
            return "rule_changed"
        result = self._rested_on(row)
        return self._chart.fate_of(result) if result else None

    def _late_critical_result(self) -> Finding | None:
        """Find the worst critical result that has just arrived, though a newer one is on record.

        Of the rules that it breaks, only the one of the highest priority tells of it.
        """
        measurements, rule = self._subject.observed.measurements, self._rule
        if rule.kind != "measured" or not any(result.is_news for result in measurements):
            return None
        rules = [other for other in self._subject.rules if other.kind == "measured"]
        before_newest_draw = measurements[: -len(next(draws_of(measurements)))]
        critical = []
        for result in (result for result in before_newest_draw if result.is_news):
            alone = Observed(self._now, [result])
            broken = [(other, finding) for other in rules if (finding := judge(other, alone)).verdict == "raise"]
            loudest = min(broken, key=lambda pair: rank_of(priority_of(*pair)), default=None)
            if loudest is None or loudest[0] is not rule:
                continue
            if priority_of(*loudest) == "high" or is_critical(self._subject.target, result.value, result.bound):
                critical.append(loudest[1])
        return max(critical, key=lambda finding: finding.severity, default=None)

    def _late_remark(self, late: Finding | None, present: Finding, is_present_shown: bool) -> Notice | None:
        """Name the late result or the newest one, whichever the rest of the alert's message is not about."""
        if not (late and late.measurement and present.measurement):
            return None
        if is_present_shown:
            return self._wording.result_sentence("An earlier result is", late.measurement)
        return self._wording.result_sentence("A newer measurement is", present.measurement)

    def _raise(self, finding: Finding, remark: Notice | None) -> None:
        """Open the rule's alert from a finding, with the present estimate and its explanation."""
        subject, rule, present = self._subject, self._rule, self._describe(finding)
        details = AlertDetails(
            target=subject.target,
            definition=rule,
            message=present.message,
            notice=present,
            current=subject.current,
            explanation=subject.explain(),
            raised_by=self._wording.evidence(finding),
        )
        course = advance(rule, finding, None, self._now)[1]
        assert course
        self._row = self._ledger.raise_alert(subject.model, course.priority, round(finding.time * HOUR), details)
        opening = self._wording.opening(rule, finding, self._ledger.moment)
        memory = Memory(opening=opening.message if opening else "", opening_notice=opening, first_text=present.message)
        memory.set_remark(remark)
        self._store_finding(self._row, finding, course, memory)

    def _update_open(self, row: AlertRow, finding: Finding, late: Finding | None) -> None:
        """Carry an open alert forward by any late result and then the present finding: it worsens, stays or ends."""
        memory = memory_of(row)
        since = None if row.clear_since is None else to_microseconds(row.clear_since) / HOUR
        course: Course | None = Course(row.priority, memory.reference, since)
        if Rule.model_validate(row.details["definition"]).kind != self._rule.kind:
            course = Course(row.priority, None)
        if finding.measurement and round(finding.time * HOUR) != row.about:
            memory.set_remark(None)
        steps: list[Step] = []
        for next_finding in [late, finding] if late else [finding]:
            step, after = advance(self._rule, next_finding, course, self._now)
            course = after or course
            steps.append(step)
        assert course
        if late and steps[0] == "worse":
            memory.set_remark(self._late_remark(late, finding, steps[-1] != "clear"))
        if "worse" in steps:
            explanation, current = self._subject.explain(), self._subject.current
            amend(
                row,
                current=current.model_dump(mode="json") if current else None,
                explanation=explanation.model_dump(mode="json") if explanation else None,
            )
            self._ledger.raise_again(row, course.priority)
        if steps[-1] != "clear":
            self._store_finding(row, finding, course, memory)
            return
        is_newer = self._rule.kind not in OF_MEASUREMENTS or finding.time * HOUR > row.about + 1
        if late and steps[0] == "worse":
            self._store_finding(row, late, course, memory)
        fate_of_earlier = self._chart.fate_of(memory.compared_with) if memory.compared_with else None
        self._end(row, "cleared" if is_newer else fate_of_earlier or "superseded", finding)

    def _store_finding(self, row: AlertRow, finding: Finding, course: Course, memory: Memory) -> None:
        """Write a finding's message and evidence into the alert's row, with what the next update must remember.

        A finding that rests on no reading leaves the message and the evidence as they are.
        """
        row.clear_since = None if course.clear_since is None else instant_of(course.clear_since)
        memory.reference = course.reference
        if not math.isnan(finding.time):
            row.about = round(finding.time * HOUR)
            memory.after_the_stay = self._chart.stay_ending(row.about) is not None
            present = self._describe(finding)
            memory.compared_with = self._wording.measured(finding.earlier) if finding.earlier else None
            latest = self._wording.evidence(finding).model_dump(mode="json")
            has_moved = present.message != memory.first_text
            if self._rule.kind in OF_MEASUREMENTS:
                has_moved = latest["measurement"] != (row.details.get("raised_by") or latest)["measurement"]
            opening = notice_saying(memory.opening, memory.opening_notice) if memory.opening and has_moved else None
            remark = notice_saying(memory.remark, memory.remark_notice) if memory.remark else None
            set_message(row, joined(present, opening, remark, _STAY_HAS_ENDED if memory.after_the_stay else None))
            amend(row, latest=latest)
        amend(row, definition=self._rule.model_dump(mode="json"), memory=memory.as_json())

    def _end(self, row: AlertRow, ending: Ending, finding: Finding) -> None:
        """End the alert, naming the newest measurement if the finding has one."""
        measurement = finding.measurement
        newest = self._wording.result_sentence("The newest measurement is", measurement) if measurement else None
        self._ledger.end(row, ending, newest)
        self._row = None

    def _describe(self, finding: Finding) -> Notice:
        """Word a finding, with any other results of the same draw if it rests on the newest."""
        newest_draw = next(draws_of(self._subject.observed.measurements), ())
        return self._wording.describe_finding(
            self._rule, finding, newest_draw if finding.measurement in newest_draw else ()
        )

    @staticmethod
    def _rested_on(row: AlertRow) -> Measured | None:
        """Return the result that an alert rested on at its last update, if it rested on one."""
        measurement = (row.details.get("latest") or {}).get("measurement")
        return Measured.model_validate(measurement) if measurement else None
