"""A scikit-learn estimator, for use without the service."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self, get_args

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.metrics import r2_score
from sklearn.utils import RegressorTags, Tags
from sklearn.utils.validation import check_is_fitted

from siglasso.arrays import Floats, floats
from siglasso.bundled import BUNDLED_MODEL
from siglasso.clinical.channels import Channel, Kind
from siglasso.errors import DataError, ModelError, as_data_errors
from siglasso.formats.bytes.strict_json import validate_as
from siglasso.formats.numbering import in_model_units, to_cohort
from siglasso.formats.options import ReaderOptions
from siglasso.frames.cohorts import TrainingSet, as_stated, read_frames, spans_by_person
from siglasso.frames.conversion import Frame, library_of
from siglasso.frames.estimating import estimate_frame
from siglasso.frames.reading import READING_ADVICE, read_source
from siglasso.model.estimates.intervals import DEFAULT_COVERAGE
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model.fitting.checks import with_standard_names
from siglasso.model.fitting.whole_model import train
from siglasso.model.reports import evaluation
from siglasso.model.reports.treatments import treatments_of
from siglasso.model.series.cohort import NOT_SERIES, Cohort, Series
from siglasso.model.settings import STAY_GAP_HOURS, Engine, TrainingSettings, Treatments
from siglasso.model.stored import model_file
from siglasso.model.stored.model import Model
from siglasso.model.stored.report import Report
from siglasso.model_files import open_model
from siglasso.notices import as_notice, notice
from siglasso.notices.python_warnings import NoticeWarning, ReadingsWarning, warn_caller
from siglasso.prediction.options import Options
from siglasso.search_checks import refuse_row_wise_callers, warn_of_shared_people
from siglasso.writing import write_whole


class UnfittedError(ModelError, NotFittedError):  # type: ignore[misc]
    """The estimator has not been fitted. It is scikit-learn's `NotFittedError`, with a `code`."""


class SigLassoRegressor(BaseEstimator):  # type: ignore[misc]
    """Estimates sparsely read targets from irregular series, by a lasso on path signatures.

    `X` is a pandas or Polars frame, long or wide, or a file's path; either is screened as an upload is. Or it is a
    list with one `{channel: (times in hours, values)}` per patient, whose values are taken as they are.
    The parameters are those of a training request; `channels` may give each channel's unit and plausible range.
    """

    model_: Model

    def __init__(
        self,
        targets: str | Sequence[str] = "haemoglobin",
        *,
        features: Sequence[str] | None = None,
        method: Literal["auto", "paper"] = "auto",
        depth: int | None = None,
        horizon_hours: float = 0,
        window_hours: float | None = None,
        seed: int = 0,
        channels: Mapping[str, Channel] | None = None,
        engine: Engine = "numba",
        kinds: Mapping[str, Kind] | None = None,
        treatments: Treatments | None = None,
        stay_gap_hours: float = STAY_GAP_HOURS,
    ) -> None:
        self.targets = targets
        self.features = features
        self.method = method
        self.depth = depth
        self.horizon_hours = horizon_hours
        self.window_hours = window_hours
        self.seed = seed
        self.channels = channels
        self.engine = engine
        self.kinds = kinds
        self.treatments = treatments
        self.stay_gap_hours = stay_gap_hours

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.estimator_type = "regressor"
        tags.regressor_tags = RegressorTags()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """The state to copy, without the patients' ids and times, which must not travel with a model."""
        return {name: value for name, value in super().__getstate__().items() if name != "_fitted_people"}

    def fit(
        self, X: Frame | Sequence[Series], y: Any = None, *, progress: bool | Callable[[float], None] = False
    ) -> Self:
        """Train the model. The targets' readings are in `X`, or come apart from it in `y`.

        `progress` prints the share that is done to standard error, or is a function to call with it.
        """
        refuse_row_wise_callers(is_frame=not _is_list(X), has_y=y is not None)
        training = self._training_set(X, y)
        report_progress = _progress_function(progress)
        report_progress(0.0)
        self.model_ = train(training.cohort, training.settings, training.channels, report_progress, self.engine)
        self._about: dict[str, Any] = {}
        self._fitted_people = {} if training.frame is None else spans_by_person(training.frame)
        return self

    def _training_set(self, X: Any, y: Any) -> TrainingSet:
        """Check the parameters, and read `X` and `y` into a cohort to train on.

        A frame or file is screened, and held to the ranges in `channels`. A list is taken as it is.
        """
        parameters = {name: getattr(self, name) for name in TrainingSettings.model_fields}
        parameters["targets"] = [self.targets] if isinstance(self.targets, str) else self.targets
        with as_data_errors():
            settings = validate_as(TrainingSettings, parameters)
            stated = {name: validate_as(Channel, channel) for name, channel in (self.channels or {}).items()}
        if self.engine not in get_args(Engine):
            raise DataError(
                notice("invalid_option", '{option:engine} is neither "numba" nor "iisignature". Give one of them.')
            )
        if _is_list(X):
            return TrainingSet(_list_cohort(X, y), settings, stated)
        with as_data_errors(READING_ADVICE):
            frame, channels, source = read_frames(X, y, settings.targets, ReaderOptions())
            settings = with_standard_names(settings, channels)
            frame, channels = as_stated(frame, channels, stated)
            return TrainingSet(to_cohort(frame), settings, channels, frame, source)

    def predict(
        self,
        X: Frame | Sequence[Series],
        at: Any = None,
        *,
        coverage: float = DEFAULT_COVERAGE,
        thresholds: Sequence[float] = (),
        fall: float | Sequence[float] = (),
        threshold_target: str | None = None,
        treatments: Treatments = "recorded",
        explain: bool = False,
    ) -> Any:
        """Estimates at each time of a feature, or at the times in `at`: one list for all, or one for each patient.

        A frame gives a frame of the same library, with a row per patient, target and time. A list gives a
        `Trajectory` per patient. `thresholds` adds the probability of being below each, and `fall` that of being so
        far under the latest result; for a frame and several targets, `threshold_target` says whose. With
        `treatments="recorded"`, no red cells on record means that none were given.
        """
        self._require_fitted()
        predictor = Predictor(self.model_, self.engine)
        levels, falls = (np.ravel([] if given is None else given).tolist() for given in (thresholds, fall))
        common_options = {
            "coverage": coverage,
            "threshold_target": threshold_target,
            "treatments": treatments,
            "explain": explain,
        }
        with as_data_errors():
            options = validate_as(Options, {**common_options, "fall": falls, "below": [] if _is_list(X) else levels})
        if _is_list(X):
            cohort = Cohort.from_series(X)
            return predictor.predict(
                cohort,
                _times_for_each(at, len(cohort)),
                coverage,
                thresholds=levels,
                falls=falls,
                treatments=treatments,
                explain=explain,
            )
        with as_data_errors(READING_ADVICE):
            source = read_source(X, ReaderOptions().for_model(predictor.channels), advice=READING_ADVICE)
        with as_data_errors():
            return estimate_frame(predictor, source, at, options)

    def score(self, X: Frame | Sequence[Series], y: Any = None) -> float:
        """R² at the results, each estimated without itself. With several targets, the mean."""
        return float(np.mean([r2_score(truth, estimate) for truth, estimate in self._results_and_estimates(X, y)]))

    def _results_and_estimates(self, X: Any, y: Any) -> Iterator[tuple[Floats, Floats]]:
        """For each target, the results that a report would score, and their estimates."""
        cohort = self._scored_cohort(X, y)
        model = self.model_
        treatments = treatments_of(cohort, self.treatments)
        for name in model.targets:
            curated = evaluation.curated_for(model, name, cohort, self.stay_gap_hours)
            for note in curated.notes:
                warn_caller(ReadingsWarning(note))
            comparisons = evaluation.comparisons_of(model, name, curated, self.engine, treatments)
            scored = ~comparisons.results.too_soon
            yield comparisons.results.truth[scored], comparisons.distributions.estimate[scored]

    def evaluate(
        self,
        X: Frame | Sequence[Series],
        y: Any = None,
        *,
        treatments: Treatments | None = None,
        stay_gap_hours: float = STAY_GAP_HOURS,
    ) -> Report:
        """The model's report on these patients.

        Without `treatments`, the estimator's own parameter holds, and without that, transfusions are taken as recorded
        if any is. A silence of over `stay_gap_hours` ends a stay, whatever the model was trained with, so that any two
        models are scored on the same results.
        """
        cohort = self._scored_cohort(X, y)
        return evaluation.evaluate(self.model_, cohort, self.engine, treatments or self.treatments, stay_gap_hours)

    @property
    def report_(self) -> Report:
        """The report of the model's accuracy on the patients that cross-validation held out."""
        self._require_fitted()
        return self.model_.report

    def to_json(self) -> bytes:
        """The bytes of a model file, which the service can load."""
        self._require_fitted()
        return model_file.dumps(model_file.ModelFile(model=self.model_, **getattr(self, "_about", {})))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model file, replacing any at that path."""
        write_whole(Path(path), self.to_json())

    @classmethod
    def from_json(cls, data: bytes) -> Self:
        """A fitted estimator from a model file, such as one that the service exported."""
        return cls._of_file(model_file.loads(data))

    @classmethod
    def _of_file(cls, file: model_file.ModelFile) -> Self:
        """A fitted estimator from a model file that has been parsed."""
        estimator = cls(**file.model.settings.model_dump(), channels=file.model.channels)
        estimator.model_ = file.model
        # The description and lineage hold the credit for a model's data, which must travel with it.
        estimator._about = file.model_dump(exclude={"model"})
        return estimator

    def _require_fitted(self) -> None:
        try:
            check_is_fitted(self)
        except NotFittedError as error:
            raise UnfittedError(as_notice("not_fitted", str(error))) from None

    def _scored_cohort(self, X: Any, y: Any) -> Cohort:
        """Read `X` and `y` in the model's channels and units. It warns of people that the model was fitted on.

        A list is taken as it is, with no conversion and no such warning.
        """
        self._require_fitted()
        if _is_list(X):
            return _list_cohort(X, y)
        model_channels = self.model_.channels
        with as_data_errors(READING_ADVICE):
            frame, channels, _ = read_frames(X, y, self.model_.targets, ReaderOptions().for_model(model_channels))
            frame = in_model_units(frame, channels, model_channels)
        fitted_people = getattr(self, "_fitted_people", {})
        is_forecast = self.model_.settings.horizon_hours > 0
        warn_of_shared_people(fitted_people, spans_by_person(frame), is_forecast=is_forecast)
        return to_cohort(frame)


def load_model(source: str | PathLike[str] | bytes = BUNDLED_MODEL) -> SigLassoRegressor:
    """A fitted estimator: the bundled model for "haemoglobin", or else the model file at this path.

    Bytes are taken as the content of a model file.
    """
    if isinstance(source, bytes):
        return SigLassoRegressor.from_json(source)
    return SigLassoRegressor._of_file(open_model(source))


def _is_list(X: object) -> bool:
    """Whether `X` is to be taken as a list of patients' series, since it is neither a data frame nor a file."""
    return not library_of(X) and not isinstance(X, bytes | str | PathLike)


def _times_for_each(at: Any, patients: int) -> Any:
    """Check `at` for a list of patients, and give a list of times for each, or None for the default times.

    A single time or a flat list serves every patient. It warns if several patients get a flat list of just as many
    times, since one each may have been meant.
    """
    if at is None:
        return None
    given = list(at) if np.iterable(at) and not isinstance(at, str) else [at]
    if isinstance(at, Mapping) or library_of(at) or not all(map(_are_hours, given)):
        raise DataError(
            notice(
                "invalid_option",
                "For a list of patients, {option:at} is one list of hours for them all, or a list for each patient.",
            )
        )
    if not all(time is not None and np.ndim(time) == 0 for time in given):
        return given
    if len(given) == patients > 1:
        warn_caller(
            NoticeWarning(
                notice(
                    "times_shared",
                    "All {count} times in {option:at} serve every patient. For one time each, give [[t1], [t2], ...].",
                    count=patients,
                )
            )
        )
    return [given] * patients


def _are_hours(times: Any) -> bool:
    """Whether these are plain numbers. NumPy would take a duration or a date for a count of its own unit."""
    try:
        floats(times)
    except (TypeError, ValueError):
        return False
    return np.asarray(times).dtype.kind not in "mM"


def _list_cohort(X: Any, y: Any) -> Cohort:
    """A cohort from a list of patients' series, each joined with their results in `y` if that is given."""
    if y is None:
        return Cohort.from_series(X)
    if len(y) != len(X):
        raise DataError(f"X has {len(X)} patients and y has {len(y)}. Give each patient in both.")
    if not all(isinstance(patient, Mapping) for patient in (*X, *y)):
        raise DataError(NOT_SERIES)
    return Cohort.from_series([{**features, **results} for features, results in zip(X, y, strict=True)])


def _progress_function(progress: bool | Callable[[float], None]) -> Callable[[float], None]:
    """The function to call with the share of training that is done, for `fit`'s argument `progress`."""
    if callable(progress):
        return progress
    return _print_progress if progress else lambda share: None


def _print_progress(share: float) -> None:
    """Draw a progress bar on standard error, in plain text since that shows in a terminal and a notebook alike."""
    print(
        f"\rTraining [{'#' * round(30 * share):<30}] {share:4.0%}",
        end="\n" if share == 1 else "",
        file=sys.stderr,
        flush=True,
    )
