"""The reading half of an update: what each watched target of one patient looks like now. It writes nothing."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial

from sqlalchemy.orm import Session

from app.alerts import defaults
from app.alerts.judging import Observed
from app.alerts.measurements import channels_measuring
from app.alerts.rules import Rule
from app.alerts.shock import RECENT_HOURS as SHOCK_HOURS
from app.alerts.shock import shock_index
from app.alerts.shown_units import shown_unit
from app.alerts.wording import Wording
from app.patients.demographics import with_age_and_sex
from app.patients.jobs import Queued
from app.patients.levels import SPAN_ROWS, Levels
from app.patients.record import Record, memory_start, read_as_rows, within
from app.patients.schemas import Current, Result
from app.patients.tables import PatientRow
from app.ward.chart import Chart
from app.ward.current_estimates import RECENT_HOURS, CurrentEstimates, outlook_of
from app.ward.site import Site, Version, Watch
from siglasso.clinical.channels import PRESSURE_CHANNELS, VITAL_CHANNELS, describe_channel
from siglasso.errors import DataError
from siglasso.formats.times import MICROSECONDS_PER_HOUR as HOUR
from siglasso.formats.times import from_microseconds
from siglasso.model.estimates.trajectories import Predictor
from siglasso.prediction.schemas import Explanation

logger = logging.getLogger(__name__)

MOST_ROWS = 3 * SPAN_ROWS
"""Read in one update. A longer history takes several, with the rules on measurements judged in each."""
SHOWN_VITALS = ("heart_rate", *PRESSURE_CHANNELS)
READING = "The stay's readings are still being read. An estimate follows."
ENDED = "The stay has ended, but an alert is still open."
FAILED = "The estimate could not be worked out."


@dataclass(frozen=True)
class Subject:
    """One target of one patient, under one model or none."""

    model: str
    target: str
    rules: list[Rule]
    seen: Observed
    wording: Wording
    stale_after_hours: float
    current: Current | None
    problem: str | None
    risk: float
    explain: Callable[[], Explanation | None]
    """Called only when an alert is raised, since it costs an estimate."""


class Assessment:
    def __init__(
        self,
        session: Session,
        site: Site,
        patient: PatientRow,
        jobs: Sequence[Queued],
        moment: datetime,
        *,
        plain: bool,
    ) -> None:
        """A `plain` one touches neither a model nor the vitals, for when those have just made an update fail."""
        self._site = site
        self.failure = FAILED if plain else None
        self._versions = {follow.model: site.version(follow) for follow in site.follows if not plain}
        predictors = [version.predictor for version in self._versions.values() if version.predictor]
        shadows = [
            site.version(follow, shadow=True).predictor for follow in site.follows if follow.shadow and not plain
        ]
        self.scored_targets = {name for one in (*predictors, *shadows) if one for name in one.estimators}
        channels = {*site.watched_channels, "red_cells", *read_as_rows(predictors), *self.scored_targets}
        arrivals = {job.received for job in jobs if job.received}
        self.chart = chart = Chart(session, site.settings, patient, channels, arrivals, moment)
        self.watches = site.watches(patient.id, chart.overrides, muting=chart.is_muting)
        self.levels, self._record = None, None
        if (stay := chart.open_stay) and self.watches and not plain:
            rows, since = within(stay, chart.rows), chart.now - RECENT_HOURS * HOUR
            cut = min(memory_start(predictors, rows, since, HOUR), since - SHOCK_HOURS * HOUR)
            self.levels = Levels(session, patient.id, stay, jobs, cut, MOST_ROWS)
            if self.levels.is_complete:
                self._record = Record(patient, stay, rows, with_age_and_sex(session, patient, stay, self.levels.runs))
        self.subjects = [subject for watch in self.watches for subject in self._subjects(watch)]

    @property
    def vitals(self) -> dict[str, Result]:
        """The newest pulse and pressures."""
        runs = {name: run for name in SHOWN_VITALS if self._record for run in self._record.numbers(name)}
        return {
            name: Result(time=from_microseconds(run[0, -1]), value=run[1, -1], bound=None) for name, run in runs.items()
        }

    def _subjects(self, watch: Watch) -> list[Subject]:
        chart, record = self.chart, self._record
        version = self._versions.get(watch.model) or (
            Version(None, None, FAILED) if watch.follow else self._site.version(None)
        )
        predictor, problem, estimates, currents = version.predictor, version.problem, None, {}
        if record and predictor and version.number:
            estimates = CurrentEstimates(watch.model, version.number, predictor, record, watch.rules, chart.now)
            currents = self._currents(estimates)
        problem = problem or self.failure or READING if chart.open_stay else ENDED
        stale_hours = stale_hours_of(watch.rules)
        vitals_time = _vitals_time(record, predictor) if record else None
        common = Observed(
            now=chart.now / HOUR,
            red_cells=[
                (time / HOUR, volume)
                for time, volume in {(row.time, row.value) for row in chart.rows["red_cells"] if not row.bound}
            ],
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
                    seen=common._replace(
                        measurements=chart.measurements(target) if is_read else [],
                        outlook=outlook_of(current) if current else None,
                    ),
                    wording=self._wording(target, predictor),
                    stale_after_hours=stale_hours,
                    current=current,
                    problem=None if current else problem,
                    risk=_risk(predictor, target, current) if predictor and current else 2.0,
                    explain=partial(estimates.explanation, target) if estimates and current else lambda: None,
                )
            )
        return subjects

    def _currents(self, estimates: CurrentEstimates) -> dict[str, Current]:
        try:
            return estimates.currents()
        except Exception as error:
            logger.error("An estimate could not be worked out: %s.", type(error).__name__)
            self.failure = f"{FAILED} {error}" if isinstance(error, DataError) else FAILED
            return {}

    def _wording(self, target: str, predictor: Predictor | None) -> Wording:
        sent = next((row.unit for row in self.chart.rows.get(target, []) if row.unit), None)
        channel = predictor.channels[target] if predictor and target in predictor.estimators else None
        channel = channel or describe_channel(target, sent)
        shown = shown_unit(self._site.settings, target, channel.unit)
        return Wording(target, channel.label or target, channel.unit, self._site.zone, shown)


def stale_hours_of(rules: Sequence[Rule]) -> float:
    return min((rule.hours or 0.0 for rule in rules if rule.kind == "stale"), default=defaults.STALE.hours or 0.0)


def vital_channels(predictor: Predictor | None) -> set[str]:
    """Those that the model reads, or with no model, all."""
    if predictor is None:
        return set(VITAL_CHANNELS)
    vitals = {name for fit in predictor.model.fits.values() for name in fit.basis.vitals} - predictor.kinds.keys()
    return {name for name, source in predictor.sources.items() if source.channel in vitals}


def _vitals_time(record: Record, predictor: Predictor | None) -> float | None:
    """Of the newest, in hours."""
    names = vital_channels(predictor)
    return max((float(run[0, -1]) / HOUR for key, run in record.runs.items() if key[0] in names), default=None)


def _risk(predictor: Predictor, target: str, current: Current) -> float:
    """The largest chance of being past a threshold on the side away from the usual, with ties by the estimate."""
    scale = predictor.model.fits[target].basis.scales[target]
    risks = [
        (chance, -1) if float(threshold) < scale.centre else (1 - chance, 1)
        for threshold, chance in current.probability_below.items()
    ]
    chance, side = max(risks, default=(0.0, 0))
    return chance + side * 1e-6 * (current.estimate - scale.centre) / scale.spread
