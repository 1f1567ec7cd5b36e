"""Training and evaluating with --local. It is apart from the other commands, since its imports are slow."""

from collections.abc import Callable
from typing import Any, cast

from app.cli.local import NO_VERSION, read_options
from app.datasets.content import content_hash, summarise
from app.evaluation.reuse import reuse_notices
from siglasso.client import types
from siglasso.errors import InvalidInputError
from siglasso.formats.bytes.strict_json import validate_as
from siglasso.formats.numbering import in_model_units, sorted_without_repeats, to_cohort
from siglasso.formats.reader import read_file
from siglasso.model.fitting import whole_model
from siglasso.model.fitting.checks import with_standard_names
from siglasso.model.reports import evaluation
from siglasso.model.settings import STAY_GAP_HOURS, TrainingSettings, Treatments
from siglasso.model.stored.model_file import ModelFile
from siglasso.model_files import lineage_of
from siglasso.notices.answers import WithNotices


class LocalDataset:
    """A file's readings held in this process, to train or evaluate on as a service would on a data set.

    A file with no usable reading is refused.
    """

    def __init__(self, content: bytes, reading: types.ReadOptions) -> None:
        self._readings = readings = read_file(content, read_options(reading))
        if readings.frame.is_empty():
            raise InvalidInputError(readings.why_empty())
        frame = sorted_without_repeats(readings.frame, readings.persons)
        summary = summarise(frame, readings)
        self.summary = cast(types.Dataset, summary.model_dump(mode="json"))
        self._hash = content_hash(frame, summary)
        self._frame = frame

    def train(self, options: dict[str, Any], description: str, progress: Callable[[float], None]) -> ModelFile:
        """Fit a model with these training options. `progress` is called with the share done."""
        settings = with_standard_names(validate_as(TrainingSettings, options), self._readings.channels)
        model = whole_model.train(to_cohort(self._frame), settings, self._readings.channels, progress)
        lineage = lineage_of(model, "numba") | {"dataset_hash": self._hash}
        return ModelFile(model=model, description=description, lineage=lineage)

    def evaluate(
        self, model: str, file: ModelFile, treatments: Treatments | None, stay_gap_hours: float | None
    ) -> types.Evaluation:
        """Score the model in `file` on these readings, and give the JSON that the service would, named `model`.

        `treatments` says whether the readings hold every transfusion, and a silence of over `stay_gap_hours` ends a
        stay. It warns if the model was trained or recalibrated on these very readings.
        """
        cohort = to_cohort(in_model_units(self._frame, self._readings.channels, file.model.channels))
        gap_hours = STAY_GAP_HOURS if stay_gap_hours is None else stay_gap_hours
        report = evaluation.evaluate(file.model, cohort, "numba", treatments, gap_hours)
        notices = WithNotices(notices=reuse_notices(file, self._hash)).model_dump(mode="json")
        answer = {"model": model, "version": NO_VERSION, "report": report.model_dump(mode="json"), **notices}
        return cast(types.Evaluation, answer)
