"""The routes that score and recalibrate a version on a data set."""

from app.errors import NotFoundError
from app.evaluation import service
from app.evaluation.schemas import Evaluation, EvaluationRequest
from app.http.problems import problems
from app.http.routing import BODY_ERRORS, AppDatabase, AppSettings, api_router
from app.registry.schemas import ModelInPath, Version, VersionInPath

router = api_router("/v1/models/{name}/versions/{version}", "Validation")
ERRORS = problems(NotFoundError, *BODY_ERRORS)


@router.post("/evaluate", responses=ERRORS)
def evaluate_version(
    name: ModelInPath, version: VersionInPath, body: EvaluationRequest, database: AppDatabase, settings: AppSettings
) -> Evaluation:
    """Score a version on a data set, beside the baselines. Nothing is stored."""
    return service.evaluate(database, name, version, body, settings)


@router.post("/recalibrate", status_code=201, responses=ERRORS)
def recalibrate_version(
    name: ModelInPath, version: VersionInPath, body: EvaluationRequest, database: AppDatabase, settings: AppSettings
) -> Version:
    """Make a new version with the same estimates, and intervals measured on this data set. No alias moves."""
    return service.recalibrate(database, name, version, body, settings)
