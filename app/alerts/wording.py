"""What alerts say, as notices: when they are raised, while they are open and when they end."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from app.alerts.judging import Finding, effective_units
from app.alerts.measurements import Measurement
from app.alerts.rules import OF_MEASUREMENTS, Rule
from app.alerts.schemas import Ending, Evidence, Measured
from app.alerts.shock import RECENT_HOURS as SHOCK_HOURS
from app.alerts.shock import ShockIndex
from app.alerts.shown_units import ShownUnit
from siglasso.clinical.channels import describe_channel
from siglasso.formats.times import MICROSECONDS_PER_HOUR, as_iso, from_microseconds
from siglasso.notices import Notice, as_notice, notice, values
from siglasso.notices.values import Value

ENDINGS: dict[Ending, str] = {
    "cleared": "The condition cleared.",
    "corrected": "What it rested on was corrected.",
    "withdrawn": "A result that it rested on was withdrawn from this patient.",
    "superseded": "The record has changed, and no longer raises it. No newer measurement has cleared it.",
    "moved": "A result that it rested on is now filed under another patient.",
    "merged": "Two records were merged, and the other's alert goes on in its place.",
    "discharged": "The stay ended. The patient was discharged with the alert still open.",
    "silence": "The stay ended. Nothing was read for so long that the patient is taken to have left.",
    "muted": "The rule was muted for this patient.",
    "rule_changed": "The rule was changed, and no longer raises it.",
    "rule_removed": "The rule or the model no longer applies.",
    "erased": "The patient's record was erased.",
}
SHOWN_FIGURES = 3
"""The significant figures of a converted level. More would only show the rounding of the conversion."""


def ending_notice(ending: Ending, detail: Notice | str | None = None) -> Notice:
    """Say why an alert was resolved, with a further sentence if one is given."""
    if not detail:
        return as_notice("alert_resolved", ENDINGS[ending])
    return notice("alert_resolved", "{why} {detail}", why=ENDINGS[ending], detail=detail)


def joined(lead: Notice, *further: Notice | None) -> Notice:
    """Join sentences into one notice, which has the code of the first. Any that is None is left out."""
    if not any(further):
        return lead
    sentences = (sentence.as_value() for sentence in (lead, *further) if sentence)
    return notice(lead.code, "{sentences}", sentences=values.listed(sentences, " ", most=None))


def instant_of(hours: float) -> datetime:
    """Turn a time as the rules count it, in hours since 1970, into a datetime."""
    return from_microseconds(round(hours * MICROSECONDS_PER_HOUR))


def when(moment: datetime, zone: ZoneInfo) -> Value:
    """Give a moment as a notice's value, written in the site's zone like "14:05 UTC on 3 Apr"."""
    local = moment.astimezone(zone)
    return values.instant(as_iso(moment), f"{local:%H:%M %Z} on {local.day} {local:%b}")


def _duration(hours: float) -> str:
    """Write a length of time in minutes, or from one hour on in hours."""
    minutes = round(timedelta(hours=hours) / timedelta(minutes=1))
    return f"{minutes} min" if minutes < 60 else f"{round(hours, 1):g} h"


def _chance(share: float) -> Value:
    """Give a probability as a notice's value, written as a percentage but never 100%, which no estimate can claim."""
    return values.number(share) | {"text": "over 99%" if share > 0.99 else f"{share:.0%}"}


def _quantity(channel: str, value: float, unit: str | None, style: str, bound: str | None = None) -> Value:
    """Give a level of a channel as a notice's value. A percent sign follows its number with no space."""
    quantity = values.quantity(channel, value, unit, style, bound)
    return quantity | {"text": f"{bound or ''}{value:{style}}%"} if unit == "%" else quantity


@dataclass(frozen=True)
class Wording:
    """Words the alerts about one target, in the site's time zone and in the unit that the site shows.

    A quantity in these notices has the shown unit and value, so a page has nothing left to convert.
    """

    target: str
    label: str
    unit: str | None
    zone: ZoneInfo
    shown: ShownUnit | None = None
    """Set if texts use another unit than the target's own."""

    @property
    def channel(self) -> Value:
        """The target as a notice's value, written as its label."""
        return values.channel(self.target, self.label)

    def measured(self, measurement: Measurement) -> Measured:
        """Give a measurement as the API shows it: as it was reported, in its own channel's unit."""
        return Measured(
            time=instant_of(measurement.time),
            value=measurement.reported,
            bound=measurement.bound,
            channel=measurement.channel,
            unit=self._unit_of(measurement),
        )

    def evidence(self, finding: Finding) -> Evidence:
        """Give a finding's number, to four figures, and the result that it rests on, as the API shows them."""
        value = float(f"{finding.value:.4g}") if finding.has_value else None
        return Evidence(value=value, measurement=self.measured(finding.measurement) if finding.measurement else None)

    def result_sentence(self, lead: str, measurement: Measurement) -> Notice:
        """Finish a sentence that starts with `lead` by naming a result and when it was drawn."""
        level, time = self._result(measurement), self._at(measurement.time)
        return notice("alert_detail", "{lead} {level}, drawn at {time}.", lead=lead, level=level, time=time)

    def describe_finding(self, rule: Rule, finding: Finding, same_draw: Sequence[Measurement]) -> Notice:
        """Say what a rule finds now, from a finding that rests on a reading. This is how an alert's message starts.

        `same_draw` are all the results at the time of the finding's own. Any that disagree with it are named.
        """
        if rule.kind == "stale":
            return self._of_silence(finding)
        if finding.shock:
            return self._of_shock(finding.shock, finding.value)
        if (measurement := finding.measurement) is None:
            return notice("alert_detail", "")
        if rule.kind not in OF_MEASUREMENTS:
            last_result = self.result_sentence("The last measurement is", measurement)
            return joined(self._of_estimate(rule, finding), last_result)
        drawn = notice("alert_detail", "It was drawn at {time}.", time=self._at(measurement.time))
        also_reported = None
        if differing := [self._result(other) for other in same_draw if other.value != measurement.value][:3]:
            levels = values.listed(differing)
            also_reported = notice("alert_detail", "Also reported for that time: {levels}.", levels=levels)
        return joined(self._of_measurement(rule, finding, measurement), drawn, also_reported)

    def opening(self, rule: Rule, finding: Finding, moment: datetime) -> Notice | None:
        """Say what raised an alert, for its message to add once the present differs. A stale rule has no such words.

        For a rule on measurements it names the result and when it was drawn. For the others it names the number, at
        `moment`.
        """
        if rule.kind in OF_MEASUREMENTS and finding.measurement:
            return self.result_sentence("The alert was raised by", finding.measurement)
        if rule.kind == "stale":
            return None
        time = when(moment, self.zone)
        if rule.kind == "shock":
            return notice(
                "alert_detail",
                "The alert was raised by an index of {index:.2f}, at {time}.",
                index=finding.value,
                time=time,
            )
        value = _chance(finding.value) if rule.probability else self._amount(finding.value)
        return notice("alert_detail", "The alert was raised by {value}, at {time}.", value=value, time=time)

    def _of_measurement(self, rule: Rule, finding: Finding, measurement: Measurement) -> Notice:
        """Say what a rule on measurements finds: a level, a fall, or too small a rise after red cells."""
        earlier, channel, level = finding.earlier, self.channel, self._result(measurement)
        if finding.verdict != "raise" and rule.kind == "measured":
            return notice("measured_level", "Measured {channel} is {level}.", channel=channel, level=level)
        if finding.verdict != "raise":
            return notice(
                "measured_fall", "Measured {channel} is still falling, and is {level}.", channel=channel, level=level
            )
        if earlier is None:
            return notice(
                "measured_level",
                "Measured {channel} is {level}, {side} {threshold}.",
                channel=channel,
                level=level,
                side=rule.side,
                threshold=self._threshold(rule),
            )
        if rule.kind == "drop":
            return notice(
                "measured_fall",
                "Measured {channel} fell by {fall} in {duration}, from {earlier} to {level}.",
                channel=channel,
                fall=self._amount(finding.value),
                duration=_duration(measurement.time - earlier.time),
                earlier=self._result(earlier),
                level=level,
            )
        return notice(
            "no_response_to_red_cells",
            "After {given} of red cells, measured {channel} went from {earlier} to {level}. "
            "It should have risen by at least {least_rise}.",
            given=values.quantity("red_cells", finding.given, "mL", ",.0f"),
            channel=channel,
            earlier=self._result(earlier),
            level=level,
            least_rise=self._amount((rule.amount or 0.0) * effective_units(finding.given)),
        )

    def _of_estimate(self, rule: Rule, finding: Finding) -> Notice:
        """Say what a rule on estimates finds: a fall, the chance of one, or the chance of being past a threshold."""
        if rule.kind == "fall":
            return notice(
                "estimated_fall",
                "Estimated {channel} is {amount} {side} the last result.",
                channel=self.channel,
                amount=self._amount(abs(finding.value)),
                side="under" if finding.value >= 0 else "over",
            )
        if rule.kind == "fall_probability":
            return notice(
                "estimated_fall",
                "Estimated {chance} chance that {channel} has fallen by {fall} since the last result.",
                chance=_chance(finding.value),
                channel=self.channel,
                fall=self._amount(rule.amount or 0.0),
            )
        return notice(
            "estimated_level",
            "Estimated {chance} chance that {channel} is {side} {threshold}.",
            chance=_chance(finding.value),
            channel=self.channel,
            side=rule.side,
            threshold=self._threshold(rule),
        )

    def _of_shock(self, shock: ShockIndex, index: float) -> Notice:
        """Say what the shock index is, and what it was before if there were readings then."""
        compared: Notice | str = ""
        if shock.level > 0:
            compared = notice(
                "alert_detail",
                ", against a median of {median:.2f} earlier in the last {hours:g} hours",
                median=shock.level,
                hours=SHOCK_HOURS,
            )
        return notice(
            "shock_index",
            "Pulse is {pulse:.0f} and systolic pressure {pressure:.0f}, at {time}: a shock index of {index:.2f}"
            "{compared}. The estimate of {channel} cannot be relied on, and a test is due.",
            pulse=shock.pulse,
            pressure=shock.pressure,
            time=self._at(shock.time),
            index=index,
            compared=compared,
            channel=self.channel,
        )

    def _of_silence(self, finding: Finding) -> Notice:
        """Say for how long no vitals have been read, or that they are back."""
        if finding.verdict == "clear":
            return notice("vitals_resumed", "Vital signs are arriving again.")
        return notice(
            "vitals_stale",
            "No vital signs for {duration}, so the estimate of {channel} cannot be trusted. "
            "The last were read at {time}.",
            duration=_duration(finding.value),
            channel=self.channel,
            time=self._at(finding.time),
        )

    def _result(self, measurement: Measurement) -> Value:
        """Give a measurement's level. One converted from another channel also says what was reported."""
        channel, bound = measurement.channel, measurement.bound
        if channel == self.target:
            return self._level(measurement.reported, 4, bound=bound)
        return notice(
            "alert_detail",
            "about {level} (from a {channel} of {reported})",
            level=self._level(measurement.value, 3, bound=bound),
            channel=values.channel(channel, describe_channel(channel).label),
            reported=_quantity(channel, measurement.reported, self._unit_of(measurement), ".4g", bound),
        ).as_value()

    def _unit_of(self, measurement: Measurement) -> str | None:
        """Return the unit that a measurement was reported in, which is its own channel's."""
        return self.unit if measurement.channel == self.target else describe_channel(measurement.channel).unit

    def _level(
        self, value: float, figures: int, converted_figures: int = SHOWN_FIGURES, bound: str | None = None
    ) -> Value:
        """Give a value of the target in the shown unit, rounded to these significant figures.

        A value that had to be converted keeps no more than `converted_figures`.
        """
        unit = self.unit
        if self.shown:
            unit, value = self.shown.name, value * self.shown.factor
            figures = min(figures, converted_figures)
        return _quantity(self.target, float(f"{value:.{figures}g}"), unit, "g", bound)

    def _amount(self, amount: float) -> Value:
        """Give the size of a fall or a rise in the shown unit, to two figures."""
        return self._level(amount, 2)

    def _threshold(self, rule: Rule) -> Value:
        """Give a rule's threshold with a figure more than a converted result, or it could read "4.34, below 4.34"."""
        return self._level(rule.threshold or 0, 6, SHOWN_FIGURES + 1)

    def _at(self, hours: float) -> Value:
        """Give a time as the rules count it, in hours, as a notice's value."""
        return when(instant_of(hours), self.zone)
