"""What a rule makes of a patient at one moment. No I/O, so that a replay runs exactly what a ward does."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import islice, takewhile
from typing import Literal, NamedTuple

from app.alerts.measurements import Measurement, draws_of, furthest
from app.alerts.rules import Rule
from app.alerts.shock import ShockIndex
from siglasso.clinical.channels import PER_G_DL
from siglasso.model.estimates.doses import SATURATION_UNITS, UNIT_ML
from siglasso.model.series.basis import ONE_TIME_HOURS

Verdict = Literal["raise", "clear", "hold"]
"""With `hold`, no alert is raised and an open one stays open."""

CLEAR_SHARE = 0.5
"""An estimate clears at this share of what raises it. Between the two nothing changes, so an alert cannot flap."""
STILL_FALLING = 0.5
"""A further fall of this many g/dL since the measurement before keeps an alert open."""
RESPONSE_HOURS = 24.0
"""A measurement older than this says too little of where a transfusion started from."""
SHOCK_MARGIN = 0.1
"""The shock index clears this far under what raises it."""


class Outlook(NamedTuple):
    """What a model says of the present, starting from a measurement."""

    estimate: float
    last_value: float
    below: Mapping[float, float]
    """By threshold, the probability of being below it."""
    fall: Mapping[float, float]
    """By size, the probability of being that far under the last result."""


class Observed(NamedTuple):
    """What the rules see of one target. Times are in hours."""

    now: float
    measurements: Sequence[Measurement] = ()
    red_cells: Sequence[tuple[float, float]] = ()
    """The time and the millilitres of each transfusion."""
    shock: ShockIndex | None = None
    vitals_time: float | None = None
    vitals_are_fresh: bool = False
    outlook: Outlook | None = None
    """None while the estimate is cold: it is then little better than the training mean, and pages nobody."""


class Finding(NamedTuple):
    """What one rule makes of a patient at one moment: its verdict, and the readings behind that."""

    verdict: Verdict
    time: float = math.nan
    """The time, in hours, of the reading that it rests on; NaN if there is none."""
    value: float = math.nan
    """The number that the rule watches."""
    severity: float = math.nan
    """A number that grows as the patient gets worse."""
    measurement: Measurement | None = None
    earlier: Measurement | None = None
    """What `measurement` was compared with."""
    given: float = 0.0
    """Millilitres of red cells between the two."""
    shock: ShockIndex | None = None

    @property
    def has_value(self) -> bool:
        return not math.isnan(self.value)


def judge(rule: Rule, observed: Observed) -> Finding:
    """Apply one rule to what is observed of a patient, and say whether its alert should be raised, cleared or held."""
    return _JUDGES[rule.kind](rule, observed)


def effective_units(millilitres: float) -> float:
    """Convert millilitres of red cells to the number of units whose rise they should give.

    One unit counts as one, and each further one as less, since many mostly go to a patient who is losing them.
    """
    return math.expm1(-millilitres / UNIT_ML / SATURATION_UNITS) / math.expm1(-1 / SATURATION_UNITS)


def _judge_measured(rule: Rule, observed: Observed) -> Finding:
    """Find whether the worst result of the newest draw is past the rule's threshold.

    A bound that leaves this open, such as <9 against a threshold of 8, gives `hold`, and no measurement `clear`.
    """
    if not observed.measurements:
        return Finding("clear")
    side, towards = (-1, "<") if rule.above is None else (1, ">")
    worst = furthest(next(draws_of(observed.measurements)), side)
    past = (worst.value - (rule.threshold or 0.0)) * side
    verdict: Verdict = "clear" if past <= 0 and worst.bound != towards else "hold"
    if (past > 0 and worst.bound is None) or (past >= 0 and worst.bound == towards):
        verdict = "raise"
    return Finding(verdict, worst.time, worst.value, side * worst.value, worst)


def _judge_drop(rule: Rule, observed: Observed) -> Finding:
    """Find whether the newest result is the rule's amount under the highest of the rule's hours before it.

    Each draw counts by its lowest result, and a bound that leaves the fall in doubt gives none. A smaller fall clears,
    unless the last two draws still fall.
    """
    lowest = (furthest(draw, -1) for draw in draws_of(observed.measurements))
    if (latest := next(lowest, None)) is None:
        return Finding("clear")
    in_window = takewhile(lambda result: latest.time - result.time <= (rule.hours or 0.0) + 1e-6, lowest)
    peak = max((result for result in in_window if result.bound != "<"), key=lambda result: result.value, default=None)
    fall = 0.0 if peak is None or latest.bound == ">" else round(peak.value - latest.value, 6)
    verdict = "raise" if fall >= (rule.amount or 0.0) else _unless_still_falling(rule, observed)
    return Finding(verdict, latest.time, fall, -latest.value, latest, peak)


def _judge_no_response(rule: Rule, observed: Observed) -> Finding:
    """Find whether the results have failed to rise as they should after red cells.

    It takes the latest red cells that lie between two draws, looking back `RESPONSE_HOURS` from the newest. The rise
    runs from the draw before them to the highest since, and should be the rule's amount times `effective_units`. If it
    is enough, or is not known, the rule clears unless the last two draws still fall.
    """
    lowest = (furthest(draw, -1) for draw in draws_of(observed.measurements))
    if (latest := next(lowest, None)) is None:
        return Finding("clear")
    after, highest = latest, latest.value
    for before in takewhile(lambda result: latest.time - result.time <= RESPONSE_HOURS, lowest):
        # Red cells that end as a sample is drawn are not yet in it.
        given = sum(volume for time, volume in observed.red_cells if before.time < time + ONE_TIME_HOURS <= after.time)
        is_short = round(highest - before.value, 6) < (rule.amount or 0.0) * effective_units(given)
        if given:
            are_comparable = ">" not in (before.bound, latest.bound)
            verdict = "raise" if is_short and are_comparable else _unless_still_falling(rule, observed)
            return Finding(verdict, latest.time, latest.value - before.value, -latest.value, latest, before, given)
        after, highest = before, max(highest, before.value)
    return Finding(_unless_still_falling(rule, observed), latest.time, math.nan, -latest.value, latest)


def _unless_still_falling(rule: Rule, observed: Observed) -> Verdict:
    """Give the verdict of a rule that no longer raises: clear, or hold if the last two draws still fall.

    A fall counts from `STILL_FALLING` g/dL for haemoglobin or haematocrit, and otherwise from a quarter of the rule's
    amount.
    """
    values = [furthest(draw, -1).value for draw in islice(draws_of(observed.measurements), 2)]
    step = STILL_FALLING * PER_G_DL[rule.target] if rule.target in PER_G_DL else (rule.amount or 0.0) / 4
    return "hold" if round(values[-1] - values[0], 6) >= step else "clear"


def _judge_shock(rule: Rule, observed: Observed) -> Finding:
    """Raise if the latest shock indices all reach the rule's `above`, and are its `amount` over the earlier level.

    It clears only if vitals are fresh and all of them are more than `SHOCK_MARGIN` under the limit. Anything else
    holds, as does having no index.
    """
    if (index := observed.shock) is None:
        return Finding("hold")
    limit = rule.above or 0.0
    verdict: Verdict = "clear" if index.highest < limit - SHOCK_MARGIN and observed.vitals_are_fresh else "hold"
    if index.lowest >= limit and round(index.lowest - index.level, 6) >= (rule.amount or 0.0):
        verdict = "raise"
    return Finding(verdict, index.time, index.pulse / index.pressure, index.lowest, shock=index)


def _judge_estimate(rule: Rule, observed: Observed) -> Finding:
    """Find whether an estimated fall, or the chance of a fall or of a level, has reached the rule's limit.

    It clears under `CLEAR_SHARE` of the limit, unless the vitals are stale, and otherwise holds. With no outlook or no
    measurement it is clear.
    """
    if (outlook := observed.outlook) is None or not observed.measurements:
        return Finding("clear")
    if rule.kind == "fall":
        value = outlook.last_value - outlook.estimate
    elif rule.kind == "fall_probability":
        value = outlook.fall.get(rule.amount or 0.0, 0.0)
    else:
        value = outlook.below[rule.threshold or 0.0]
        value = value if rule.above is None else 1 - value
    limit = rule.probability or rule.amount or 0.0
    # With no fresh vitals an estimate only drifts, which is no evidence that the patient is better.
    is_trusted = observed.vitals_are_fresh or observed.vitals_time is None
    verdict: Verdict = "hold"
    if value >= limit:
        verdict = "raise"
    elif value < CLEAR_SHARE * limit and is_trusted:
        verdict = "clear"
    start = furthest(next(draws_of(observed.measurements)), -1 if rule.above is None else 1)
    return Finding(verdict, start.time, value, value, start)


def _judge_stale(rule: Rule, observed: Observed) -> Finding:
    """Raise if the newest vital is at least the rule's hours old, and otherwise clear. With no vital it holds."""
    if observed.vitals_time is None:
        return Finding("hold")
    age = observed.now - observed.vitals_time
    return Finding("raise" if age >= (rule.hours or 0.0) else "clear", observed.vitals_time, age)


_JUDGES: dict[str, Callable[[Rule, Observed], Finding]] = {
    "measured": _judge_measured,
    "drop": _judge_drop,
    "no_response": _judge_no_response,
    "shock": _judge_shock,
    "probability": _judge_estimate,
    "fall": _judge_estimate,
    "fall_probability": _judge_estimate,
    "stale": _judge_stale,
}
