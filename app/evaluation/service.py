"""Scoring and recalibrating a version on a stored data set.

Each function takes the database and not a session, so that no transaction is open during the arithmetic.
"""

from pydantic import JsonValue

from app.datasets.service import LoadedDataset, load_for_model
from app.db.base import now
from app.db.database import Database
from app.evaluation.reuse import TRAINED_ON_IT, reuse_notices, was_trained_on
from app.evaluation.schemas import Evaluation, EvaluationRequest
from app.registry.schemas import Version
from app.registry.service import add_version, get_artifact
from app.settings import Settings
from siglasso.errors import InvalidInputError
from siglasso.model.fitting import recalibration
from siglasso.model.reports import evaluation
from siglasso.model.stored.model_file import ModelFile, fingerprint, loads
from siglasso.notices import notice


def evaluate(database: Database, name: str, version: int, request: EvaluationRequest, settings: Settings) -> Evaluation:
    """Score a version on a data set beside the baselines. Nothing is stored.

    It warns if the version was trained or recalibrated on these very readings, but cannot tell a partial overlap.
    """
    dataset_id = request.dataset_id
    file, loaded = _load(database, name, version, dataset_id)
    notices = reuse_notices(file, loaded.dataset.content_hash)
    gap_hours = request.stay_gap_hours or settings.stay_gap_hours
    report = evaluation.evaluate(file.model, loaded.cohort, settings.engine, request.treatments, gap_hours)
    return Evaluation(model=name, version=version, dataset_id=dataset_id, report=report, notices=notices)


def recalibrate(database: Database, name: str, version: int, request: EvaluationRequest, settings: Settings) -> Version:
    """Store a new version whose intervals are measured on a data set, which must not be the one it was trained on."""
    dataset_id = request.dataset_id
    file, loaded = _load(database, name, version, dataset_id)
    if was_trained_on(file, loaded.dataset.content_hash):
        raise InvalidInputError(
            notice("trained_on_dataset", "{cause} Recalibrate on other patients.", cause=TRAINED_ON_IT)
        )
    origin: JsonValue = {
        "model": name,
        "version": version,
        "fingerprint": fingerprint(file.model),
        "dataset_id": dataset_id,
        "dataset_hash": loaded.dataset.content_hash,
        "recalibrated_at": now().isoformat(timespec="seconds"),
    }
    gap_hours = request.stay_gap_hours or settings.stay_gap_hours
    model = recalibration.recalibrate(file.model, loaded.cohort, settings.engine, request.treatments, gap_hours)
    recalibrated = file.model_copy(update={"model": model, "lineage": {**file.lineage, "recalibration": origin}})
    with database.write() as session:
        return add_version(session, name, recalibrated)


def _load(database: Database, name: str, version: int, dataset_id: str) -> tuple[ModelFile, LoadedDataset]:
    """Load a version's model file, and the data set in that model's channels and units."""
    with database.read() as session:
        file = loads(get_artifact(session, name, version))
        loaded = load_for_model(session, dataset_id, file.model.channels)
    return file, loaded
