"""What each watched target of one patient looks like now, as the rules and the ward list see it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from app.alerts import defaults
from app.alerts.judging import Observed
from app.alerts.measurements import channels_measuring
from app.alerts.rules import Rule
from app.alerts.shock import shock_index
from app.alerts.shown_units import shown_unit
from app.alerts.wording import Wording
from app.patients.schemas import Current, Result
from app.patients.series.record import StayRecord
from app.ward.config.site import LoadedVersion, Site, Watch
from app.ward.state.chart import Chart
from app.ward.state.current_estimates import FAILED, CurrentEstimates, outlook_of
from siglasso.clinical.channels import PRESSURE_CHANNELS, VITAL_CHANNELS, describe_channel
from siglasso.formats.times import MICROSECONDS_PER_HOUR as HOUR
from siglasso.formats.times import from_microseconds
from siglasso.model.estimates.trajectories import Predictor
from siglasso.notices import Notice, notice
from siglasso.prediction.schemas import Explanation

SHOWN_VITALS = ("heart_rate", *PRESSURE_CHANNELS)
UNKNOWN_RISK = 2.0
"""The risk of an entry with no estimate. It is above any chance, so that the entry is not overlooked."""
STILL_READING = notice("estimate_pending", "The stay's readings are still being read. An estimate follows.")
STAY_ENDED = notice("stay_ended", "The stay has ended, but an alert is still open.")


@dataclass(frozen=True)
class Subject:
    """One target of one patient, under one model or none, with its rules and all that they and the ward list need."""

    model: str
    target: str
    rules: list[Rule]
    observed: Observed
    wording: Wording
    stale_after_hours: float
    current: Current | None
    problem: Notice | None
    """Why there is no `current` estimate."""
    risk: float
    """What the ward list is sorted by, after alerts."""
    explain: Callable[[], Explanation | None]
    """Explains the estimate. It is called only when an alert is raised, since it costs an estimate."""


def subjects_of(
    watch: Watch,
    site: Site,
    versions: Mapping[str, LoadedVersion] | None,
    chart: Chart,
    record: StayRecord | None,
    estimates: CurrentEstimates | None,
) -> list[Subject]:
    """Make a subject of each target of a watch, from the patient's chart, vitals and estimates.

    There are no `versions` in an update that judges measurements alone. Any further target that the model estimates
    gets one too, with no rules. A subject with no estimate has a `problem` that says why.
    """
    version = (versions or {}).get(watch.model) or (
        LoadedVersion(None, None, FAILED) if watch.follow else site.version(None)
    )
    predictor, currents = version.predictor, estimates.currents if estimates else {}
    failure = estimates.failure if estimates else None
    problem = (version.problem or failure or STILL_READING) if chart.open_stay else STAY_ENDED
    stale_hours = stale_hours_of(watch.rules)
    vitals_time = _vitals_time(record, predictor) if record else None
    transfusions = {(row.time, row.value) for row in chart.rows["red_cells"] if not row.bound}
    common = Observed(
        now=chart.now / HOUR,
        red_cells=[(time / HOUR, volume) for time, volume in transfusions],
        shock=shock_index(record.series("heart_rate"), record.series("systolic_bp")) if record else None,
        vitals_time=vitals_time,
        vitals_are_fresh=vitals_time is not None and chart.now / HOUR - vitals_time < stale_hours,
    )
    subjects = []
    for target in dict.fromkeys([*watch.targets, *currents]):
        current, is_read = currents.get(target), chart.rows.keys() >= set(channels_measuring(target))
        subjects.append(
            Subject(
                model=watch.model,
                target=target,
                rules=[rule for rule in watch.rules if rule.target == target],
                observed=common._replace(
                    measurements=chart.measurements(target) if is_read else [],
                    outlook=outlook_of(current) if current else None,
                ),
                wording=_wording(site, chart, target, predictor),
                stale_after_hours=stale_hours,
                current=current,
                problem=None if current else problem,
                risk=_risk(predictor, target, current) if predictor and current else UNKNOWN_RISK,
                explain=partial(estimates.explanation, target) if estimates and current else lambda: None,
            )
        )
    return subjects


def newest_vitals(record: StayRecord | None) -> dict[str, Result]:
    """Return a stay's newest pulse and pressures, by channel."""
    runs = {name: run for name in SHOWN_VITALS if record for run in record.numbers(name)}
    return {
        name: Result(time=from_microseconds(run[0, -1]), value=run[1, -1], bound=None) for name, run in runs.items()
    }


def stale_hours_of(rules: Sequence[Rule]) -> float:
    """Return the age at which vitals are stale: the least of these stale rules', or else the built-in rule's."""
    return min((rule.hours or 0.0 for rule in rules if rule.kind == "stale"), default=defaults.STALE.hours or 0.0)


def vital_channels(predictor: Predictor | None) -> set[str]:
    """Return the channels of the vitals that a model reads, or with no model of all vitals."""
    if predictor is None:
        return set(VITAL_CHANNELS)
    vitals = {name for fit in predictor.model.fits.values() for name in fit.basis.vitals} - predictor.kinds.keys()
    return {name for name, source in predictor.sources.items() if source.channel in vitals}


def _wording(site: Site, chart: Chart, target: str, predictor: Predictor | None) -> Wording:
    """Make the `Wording` of a target's alerts, with the label and unit that the model has, or else the channel's."""
    sent_unit = next((row.unit for row in chart.rows.get(target, []) if row.unit), None)
    channel = predictor.channels[target] if predictor and target in predictor.estimators else None
    channel = channel or describe_channel(target, sent_unit)
    shown = shown_unit(site.settings, target, channel.unit)
    return Wording(target, channel.label or target, channel.unit, site.zone, shown)


def _vitals_time(record: StayRecord, predictor: Predictor | None) -> float | None:
    """Return the time, in hours, of the newest vital that the model reads, or None if there is none."""
    names = vital_channels(predictor)
    return max((float(run[0, -1]) / HOUR for key, run in record.runs.items() if key[0] in names), default=None)


def _risk(predictor: Predictor, target: str, current: Current) -> float:
    """Work out the number by which the ward list is sorted, the highest first.

    It is the largest chance of being past a threshold on the side away from the usual, with ties by the estimate.
    """
    scale = predictor.model.fits[target].basis.scales[target]
    risks = [
        (chance, -1) if float(threshold) < scale.centre else (1 - chance, 1)
        for threshold, chance in current.probability_below.items()
    ]
    chance, side = max(risks, default=(0.0, 0))
    return chance + side * 1e-6 * (current.estimate - scale.centre) / scale.spread
