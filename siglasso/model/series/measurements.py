"""A target's measurements as one series: its results, its bounds, and its counterpart's results converted."""

from typing import NamedTuple

import numpy as np

from siglasso.arrays import Floats, Ints
from siglasso.clinical.channels import WORSE_SIDE
from siglasso.kernels import kernel
from siglasso.model.series.basis import Basis
from siglasso.model.series.cohort import COMPARATORS, Cohort, CohortArrays, Ties, bounds_of

AGREEMENT = 1.5
"""In g/dL: three standard deviations of haemoglobin around a third of the same sample's haematocrit."""
AGREEING_ASSAYS = 7.5
"""The same for any target, in standard deviations of its assay."""
RATIO_LEARNING = 0.6
"""How far each sample that gives both moves the patient's own ratio of target to counterpart."""

_NUMBER, _BELOW, _ABOVE = range(3)
_FORMS = 3


class Facts(NamedTuple):
    """What is known of each measurement, besides the value that estimates start from."""

    plain: Floats
    """What was reported, in the target's unit. A counterpart is converted by the rule of three."""
    side: Floats
    """-1 for a bound such as <5, 1 for one such as >20, and 0 for a number."""
    converted: Floats
    """1 if it is the counterpart's, else 0."""
    other: Floats
    """What else was reported at the same time, if that disagrees; otherwise NaN."""
    own_value: Floats
    own_time: Floats
    """The target's own latest result by then; NaN without one."""


class Measurements(NamedTuple):
    """Each patient's measurements of a target, and the facts about each, in the same order."""

    series: Cohort
    """Of one channel: the values that estimates start from."""
    facts: Facts


class _Rules(NamedTuple):
    """What the kernels need of the basis to merge measurements."""

    worse: float
    centre: float
    agreement: float
    one_time_hours: float
    same_draw_hours: float
    plain_ratio: float
    usual_ratio: float


class _Entry(NamedTuple):
    """One measurement: the time at which it was reported, the value to start from, and the first of `Facts`."""

    time: float
    anchor: float
    plain: float
    side: float
    converted: float
    other: float


class _Reported(NamedTuple):
    """What one channel reports at one time. `side` and `other` are as in `Facts`."""

    value: float
    side: float
    other: float


def own_results(basis: Basis, cohort: Cohort) -> Measurements:
    """Merge the target's own results and bounds, without its counterpart's, into one series.

    Of those that disagree at one time, the worse stands.
    """
    return _measure([basis.target], cohort, _rules(basis)._replace(same_draw_hours=0.0))


def measurements_of(basis: Basis, cohort: Cohort) -> Measurements:
    """The measurements that estimates start from: the target's results and bounds, as one series.

    For haemoglobin or haematocrit, those of the other are converted and merged in. Without `basis.anchoring`, they are
    just the target's plain readings.
    """
    if basis.anchoring:
        return _measure(basis.measures, cohort, _rules(basis))
    series = cohort.select([basis.target])
    zero, absent = (np.broadcast_to(number, series.value.shape) for number in (0.0, np.nan))
    return Measurements(series, Facts(series.value, zero, zero, absent, series.value, series.time))


def _rules(basis: Basis) -> _Rules:
    """Gather the limits for merging measurements. Without anchoring, the assay's error is a tenth of the spread."""
    anchoring, blood, scale = basis.anchoring, basis.blood, basis.scales[basis.target]
    assay = anchoring.assay if anchoring else scale.spread / 10
    return _Rules(
        worse=float(anchoring.worse if anchoring else WORSE_SIDE.get(basis.target, 0)),
        centre=scale.centre,
        agreement=AGREEMENT * blood.per_g_dl if blood else AGREEING_ASSAYS * assay,
        one_time_hours=basis.one_time_hours,
        same_draw_hours=basis.same_draw_hours,
        plain_ratio=blood.plain_ratio if blood else 1.0,
        usual_ratio=blood.usual_ratio if blood else 1.0,
    )


def _measure(names: list[str], cohort: Cohort, rules: _Rules) -> Measurements:
    """Merge the numbers and bounds of `names`, which are the target and perhaps its counterpart."""
    forms = [form for name in names for form in (name, *(bounds_of(name, sign) for sign in COMPARATORS))]
    offsets, time, value, facts = _merge(cohort.select(forms).arrays, cohort.ties, rules)
    return Measurements(Cohort((names[0],), offsets[:-1, None], offsets[1:, None], time, value), facts)


@kernel
def _merge(cohort: CohortArrays, ties: Ties, rules: _Rules) -> tuple[Ints, Floats, Floats, Facts]:
    """Merge each patient's reports, in time order, into one measurement per time, passing over mere repeats.

    The cohort has each form of the target (number, below, above), and then perhaps of its counterpart. Returns offsets
    by patient, and each measurement's time, value to start from and facts.
    """
    start, end, time, _ = cohort
    room, offsets, count = (end - start).sum(), np.zeros(len(start) + 1, dtype=np.int64), 0
    times, values, plain, side = np.empty(room), np.empty(room), np.empty(room), np.empty(room)
    converted, other, own_value, own_time = np.empty(room), np.empty(room), np.empty(room), np.empty(room)
    for patient in range(len(start)):
        cursor, ratio = start[patient].copy(), rules.usual_ratio
        before = _Entry(-np.inf, rules.centre, np.nan, 0.0, 0.0, np.nan)
        last_target = last_target_time = unpaired = previous_value = previous_time = previous_counterpart = (
            previous_counterpart_time
        ) = np.nan
        while True:
            now = np.inf
            for c in range(len(cursor)):
                now = min(now, time[cursor[c]]) if cursor[c] < end[patient, c] else now
            if now == np.inf:
                break
            target = _take(cohort, ties, cursor[:_FORMS], end[patient, :_FORMS], now, rules)
            counterpart = _take(cohort, ties, cursor[_FORMS:], end[patient, _FORMS:], now, rules)

            # A value that is charted twice or filled forward is no new measurement, and must not undo a fall since.
            has_target, has_counterpart = not np.isnan(target.value), not np.isnan(counterpart.value)
            if has_target:
                undoes = before.converted and target.value > before.anchor + rules.agreement
                is_plain_repeat = target.value == previous_value and not target.side and np.isnan(target.other)
                has_target = not (is_plain_repeat and (undoes or now - previous_time < rules.same_draw_hours))
                previous_value, previous_time = np.nan if target.side else target.value, now
            if has_counterpart:
                undoes = not before.converted and counterpart.value * ratio > before.anchor
                is_repeat = counterpart.value == previous_counterpart and (
                    undoes or now - previous_counterpart_time < rules.same_draw_hours
                )
                is_lower = counterpart.value * rules.plain_ratio < min(before.plain, before.anchor)
                has_counterpart = has_target or is_lower or not is_repeat
                previous_counterpart, previous_counterpart_time = counterpart.value, now
            if not has_target and not has_counterpart:
                continue

            entry = _Entry(now, target.value, target.value, target.side, 0.0, target.other)
            if has_target:
                unpaired = np.nan if target.side else target.value
            if has_counterpart:
                partner = unpaired if has_target or now - last_target_time < rules.same_draw_hours else np.nan
                if not counterpart.side and abs(counterpart.value * rules.plain_ratio - partner) <= rules.agreement:
                    ratio += RATIO_LEARNING * (partner / counterpart.value - ratio) if counterpart.value else 0.0
                    entry = (
                        entry
                        if has_target
                        else _Entry(now, partner, counterpart.value * rules.plain_ratio, 0.0, 0.0, before.other)
                    )
                    unpaired = np.nan
                elif has_target:
                    entry = _worse_of(entry, _converted(counterpart, now, rules.plain_ratio, np.nan, rules), rules)
                else:
                    entry = _converted(counterpart, now, ratio, partner, rules)
            # On the worrying side a bound may say little, as <20 does, and must not then improve on what was known.
            if entry.side and entry.side != -rules.worse and (before.anchor - entry.anchor) * entry.side > 0:
                entry = _Entry(now, before.anchor, entry.plain, entry.side, entry.converted, entry.other)
            if now - before.time <= rules.one_time_hours:
                entry = _worse_of(entry, before, rules)
            if has_target:
                last_target, last_target_time = target.value if entry.converted else entry.anchor, now

            times[count], own_value[count], own_time[count] = now, last_target, last_target_time
            _, values[count], plain[count], side[count], converted[count], other[count] = entry
            before, count = entry, count + 1
        offsets[patient + 1] = count
    facts = Facts(plain[:count], side[:count], converted[:count], other[:count], own_value[:count], own_time[:count])
    return offsets, times[:count], values[:count], facts


@kernel
def _converted(counterpart: _Reported, now: float, ratio: float, partner: float, rules: _Rules) -> _Entry:
    """Turn the counterpart's report into a measurement of the target: a number by `ratio`, a bound plainly.

    `partner` is a result of the target that may be of the same sample and does not agree, or NaN.
    """
    plain = counterpart.value * rules.plain_ratio
    other = counterpart.other * rules.plain_ratio if np.isnan(partner) or counterpart.side else partner
    return _Entry(now, plain if counterpart.side else counterpart.value * ratio, plain, counterpart.side, 1.0, other)


@kernel
def _worse_of(first: _Entry, second: _Entry, rules: _Rules) -> _Entry:
    """Choose between two measurements at one time, and note the other if they disagree.

    The first stands, unless the second is a bound that it breaks or is clearly worse. If the target has no known
    worrying side, worse is further from the training mean.
    """
    worse = rules.worse or np.sign(first.anchor + second.anchor - 2 * rules.centre)
    worse_by = (second.anchor - first.anchor) * worse
    if worse_by > (0.0 if second.side == worse else rules.agreement):
        return _Entry(second.time, second.anchor, second.plain, second.side, second.converted, first.plain)
    # A number beyond a bound does not contradict it.
    if worse_by < -rules.agreement and second.side != worse and first.side != -worse:
        return _Entry(first.time, first.anchor, first.plain, first.side, first.converted, second.plain)
    return first


@kernel
def _take(cohort: CohortArrays, ties: Ties, cursor: Ints, end: Ints, now: float, rules: _Rules) -> _Reported:
    """Read what one channel's forms report at this time, and move their cursors past it.

    Of different values, the worse stands. The value is NaN if nothing is reported.
    """
    low, high, low_side, high_side = np.inf, -np.inf, 0.0, 0.0
    for form in range(len(cursor)):
        place = cursor[form]
        if place == end[form] or cohort.time[place] != now:
            continue
        cursor[form] += 1
        least = most = cohort.value[place]
        tie = int(np.searchsorted(ties.place, place))
        if tie < len(ties.place) and ties.place[tie] == place:
            least, most = ties.lowest[tie], ties.highest[tie]
        # A bound that a number at the same time keeps to adds nothing.
        if form == _NUMBER:
            low, high = least, most
        elif form == _BELOW and least < low:
            high, high_side = (least, -1.0) if high < low else (high, high_side)
            low, low_side = least, -1.0
        elif form == _ABOVE and most > high:
            low, low_side = (most, 1.0) if high < low else (low, low_side)
            high, high_side = most, 1.0
    if high < low:
        return _Reported(np.nan, 0.0, np.nan)
    worse = rules.worse or abs(high - rules.centre) - abs(low - rules.centre)
    if worse > 0:
        return _Reported(high, high_side, low if low < high else np.nan)
    return _Reported(low, low_side, high if low < high else np.nan)
