"""What alerts say."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from app.alerts.judging import Finding, effective_units
from app.alerts.measurements import Measurement
from app.alerts.rules import OF_MEASUREMENTS, Rule
from app.alerts.schemas import Ending, Evidence, Measured
from app.alerts.shown_units import ShownUnit
from siglasso.clinical.channels import describe_channel
from siglasso.formats.times import MICROSECONDS_PER_HOUR, from_microseconds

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
"""More would only show the rounding of a conversion."""


def ending_in_words(ending: Ending, *more: str) -> str:
    return " ".join(filter(None, [ENDINGS[ending], *more]))


def instant_of(hours: float) -> datetime:
    return from_microseconds(round(hours * MICROSECONDS_PER_HOUR))


def when(moment: datetime, zone: ZoneInfo) -> str:
    local = moment.astimezone(zone)
    return f"{local:%H:%M %Z} on {local.day} {local:%b}"


def duration(hours: float) -> str:
    minutes = round(timedelta(hours=hours) / timedelta(minutes=1))
    return f"{minutes} min" if minutes < 60 else f"{round(hours, 1):g} h"


def _chance(share: float) -> str:
    """Never 100%, which no estimate can claim."""
    return "over 99%" if share > 0.99 else f"{share:.0%}"


def with_unit(number: str, unit: str | None) -> str:
    return f"{number}{'' if unit in (None, '%') else ' '}{unit or ''}"


@dataclass(frozen=True)
class Wording:
    """For one target."""

    target: str
    label: str
    unit: str | None
    zone: ZoneInfo
    shown: ShownUnit | None = None
    """If texts use another unit than the target's own."""

    def measured(self, found: Measurement) -> Measured:
        time, unit = instant_of(found.time), self._unit_of(found)
        return Measured(time=time, value=found.reported, bound=found.bound, channel=found.channel, unit=unit)

    def evidence(self, finding: Finding) -> Evidence:
        value = float(f"{finding.value:.4g}") if finding.has_value else None
        return Evidence(value=value, measurement=self.measured(finding.measurement) if finding.measurement else None)

    def result(self, found: Measurement) -> str:
        """With when it was drawn."""
        return f"{self._value(found)}, drawn at {self._at(found.time)}"

    def present(self, rule: Rule, finding: Finding, others: list[Measurement]) -> str:
        """`others` are the results at the time of the finding's own."""
        if rule.kind == "stale":
            return self._of_silence(finding)
        if finding.shock:
            return self._of_shock(finding)
        if (found := finding.measurement) is None:
            return ""
        if rule.kind not in OF_MEASUREMENTS:
            return f"{self._of_estimate(rule, finding)} The last measurement is {self.result(found)}."
        text = f"{self._of_measurement(rule, finding, found)} It was drawn at {self._at(found.time)}."
        differing = [self._value(other) for other in others if other.value != found.value][:3]
        return text + f" Also reported for that time: {', '.join(differing)}." * bool(differing)

    def opening(self, rule: Rule, finding: Finding, moment: datetime) -> str:
        """To stand beside the present, once that differs."""
        if rule.kind in OF_MEASUREMENTS and finding.measurement:
            return f"The alert was raised by {self.result(finding.measurement)}."
        if rule.kind == "stale":
            return ""
        if rule.kind == "shock":
            value = f"an index of {finding.value:.2f}"
        else:
            value = _chance(finding.value) if rule.probability else self._amount(finding.value)
        return f"The alert was raised by {value}, at {when(moment, self.zone)}."

    def _of_measurement(self, rule: Rule, finding: Finding, found: Measurement) -> str:
        earlier = finding.earlier
        if finding.verdict != "raise":
            still = "" if rule.kind == "measured" else "still falling, and is "
            return f"Measured {self.label} is {still}{self._value(found)}."
        if earlier is None:
            return f"Measured {self.label} is {self._value(found)}, {self._past(rule)}."
        course = f"from {self._value(earlier)} to {self._value(found)}"
        if rule.kind == "drop":
            fall = self._amount(finding.value)
            return f"Measured {self.label} fell by {fall} in {duration(found.time - earlier.time)}, {course}."
        least = self._amount((rule.amount or 0.0) * effective_units(finding.given))
        return (
            f"After {finding.given:,.0f} mL of red cells, measured {self.label} went {course}. "
            f"It should have risen by at least {least}."
        )

    def _of_estimate(self, rule: Rule, finding: Finding) -> str:
        if rule.kind == "fall":
            side = "under" if finding.value >= 0 else "over"
            return f"Estimated {self.label} is {self._amount(abs(finding.value))} {side} the last result."
        lead = f"Estimated {_chance(finding.value)} chance that {self.label}"
        if rule.kind == "fall_probability":
            fall = self._amount(rule.amount or 0.0)
            return f"{lead} has fallen by {fall} since the last result."
        return f"{lead} is {self._past(rule)}."

    def _of_shock(self, finding: Finding) -> str:
        assert finding.shock
        time, pulse, pressure, _, _, level = finding.shock
        text = f"Pulse is {pulse:.0f} and systolic pressure {pressure:.0f}, at {self._at(time)}"
        text += f": a shock index of {finding.value:.2f}" + f", against {level:.2f} of late" * (level > 0)
        return f"{text}. The estimate of {self.label} cannot be relied on, and a test is due."

    def _of_silence(self, finding: Finding) -> str:
        if finding.verdict == "clear":
            return "Vital signs are arriving again."
        return (
            f"No vital signs for {duration(finding.value)}, so the estimate of {self.label} cannot be trusted. "
            f"The last were read at {self._at(finding.time)}."
        )

    def _value(self, found: Measurement) -> str:
        bound = found.bound or ""
        if found.channel == self.target:
            return bound + self._level(found.reported, 4)
        reported, converted = (
            with_unit(f"{bound}{found.reported:.4g}", self._unit_of(found)),
            bound + self._level(found.value, 3),
        )
        return f"about {converted} (from a {describe_channel(found.channel).label} of {reported})"

    def _unit_of(self, found: Measurement) -> str | None:
        return self.unit if found.channel == self.target else describe_channel(found.channel).unit

    def _level(self, value: float, figures: int, converted_figures: int = SHOWN_FIGURES) -> str:
        if self.shown:
            value, figures = value * self.shown.factor, min(figures, converted_figures)
        return with_unit(f"{float(f'{value:.{figures}g}'):g}", self.shown.name if self.shown else self.unit)

    def _amount(self, amount: float) -> str:
        return self._level(amount, 2)

    def _past(self, rule: Rule) -> str:
        """With a figure more than a converted result has, or it could read "4.34, below 4.34"."""
        return f"{'below' if rule.above is None else 'above'} {self._level(rule.threshold or 0, 6, SHOWN_FIGURES + 1)}"

    def _at(self, hours: float) -> str:
        return when(instant_of(hours), self.zone)
