"""Each version's running error on this site's patients, and whether it has drifted from its report."""

import math
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy import Exists, Integer, Select, cast, exists, func, select
from sqlalchemy.orm import Session, aliased

from app.db.base import now
from app.patients.readings.transfusions import site_treatments
from app.registry.lookup import aliases_of, find_model
from app.registry.tables import VersionRow
from app.ward.tables import ScoreRow
from siglasso.model.estimates.intervals import DEFAULT_COVERAGE
from siglasso.model.settings import Treatments
from siglasso.model.stored.report import Report

MIN_RESULTS = 50
WORSE = 1.25
"""An RMSE of this many times the report's is a sign of drift."""
BIASED = 0.25
"""A bias of this share of the RMSE is a sign of drift."""


class Running(BaseModel):
    """One version's running error for one target, on this site's own results."""

    version: int
    aliases: list[str]
    target: str
    results: int
    patients: int
    rmse: float
    mae: float
    bias: float
    coverage: float = Field(description="The share of results inside the 90% interval.")
    last_result_rmse: float = Field(description="The RMSE of repeating the last result, on the same results.")
    reported_rmse: float | None = Field(description="What the version's report leads one to expect.")
    drift: bool | None = Field(description=f"Null under {MIN_RESULTS} results, which are too few to tell.")
    reasons: list[str]


class Performance(BaseModel):
    """How each version of a model has done on this site's recent results."""

    model: str
    days: float
    treatments: Treatments = Field(description="How new results are scored: `recorded` once any red cells were sent.")
    versions: list[Running]


def performance_of(session: Session, name: str, days: float, compared: Sequence[int] = ()) -> Performance:
    """Work out each version's error, and any drift, over the results drawn within these days.

    With `compared`, only those versions count, and only the results that all of them were scored on. Drift is judged
    only from `MIN_RESULTS` results on. An unknown model raises `NotFoundError`.
    """
    find_model(session, name)
    aliases, versions = aliases_of(session, name), []
    query = running_errors(days).where(ScoreRow.model == name, *map(_is_also_scored_by, compared))
    if compared:
        query = query.where(ScoreRow.version.in_(compared))
    for model, version, target, *figures in session.execute(query):
        results, patients, squared, mae, bias, coverage, last_squared = map(float, figures)
        row = session.get(VersionRow, (model, version))
        reported = Report.model_validate(row.details["report"]).targets[target].anchored if row else None
        running = Running(
            version=version,
            aliases=[alias for alias, number in aliases.items() if number == version],
            target=target,
            results=int(results),
            patients=int(patients),
            rmse=math.sqrt(squared),
            mae=mae,
            bias=bias,
            coverage=coverage,
            last_result_rmse=math.sqrt(last_squared),
            reported_rmse=reported.model.rmse if reported else None,
            drift=None,
            reasons=[],
        )
        if results >= MIN_RESULTS:
            running.reasons = _signs_of_drift(running)
            running.drift = bool(running.reasons)
        versions.append(running)
    return Performance(model=name, days=days, treatments=site_treatments(session), versions=versions)


def running_errors(days: float) -> Select[Any]:
    """Make the query for the errors of the last days, with a row for each model, version and target.

    After those three its columns are results, patients, MSE, MAE, bias, coverage and the last result's MSE.
    """
    error, naive = ScoreRow.estimate - ScoreRow.truth, ScoreRow.last - ScoreRow.truth
    means = error * error, func.abs(error), error, cast(ScoreRow.covered, Integer), naive * naive
    keys = ScoreRow.model, ScoreRow.version, ScoreRow.target
    return (
        select(*keys, func.count(), func.count(ScoreRow.patient_id.distinct()), *map(func.avg, means))
        .where(ScoreRow.drawn_at >= now() - timedelta(days=days))
        .group_by(*keys)
        .order_by(ScoreRow.model, ScoreRow.version.desc(), ScoreRow.target)
    )


def _is_also_scored_by(version: int) -> Exists:
    """Make the SQL condition that this version of the model has a score for the same result."""
    other = aliased(ScoreRow)
    same = (getattr(other, name) == getattr(ScoreRow, name) for name in ("patient_id", "model", "target", "time"))
    return exists().where(*same, other.version == version)


def _signs_of_drift(running: Running) -> list[str]:
    """List, in words, the ways in which a version does worse than it should.

    They are an RMSE above the report's or above that of repeating the last result, a bias, and intervals that cover too
    little. Each must be beyond what chance would give, which shrinks with the number of results.
    """
    noise, rmse = 1 / math.sqrt(running.results), running.rmse
    signs = {
        "The RMSE is well above the report's.": rmse > (running.reported_rmse or math.inf) * max(WORSE, 1 + 3 * noise),
        "It does not beat repeating the last result.": rmse > running.last_result_rmse * (1 + noise),
        f"Estimates run {'high' if running.bias > 0 else 'low'}.": abs(running.bias) > rmse * max(BIASED, 3 * noise),
        "The intervals are too narrow.": running.coverage < DEFAULT_COVERAGE - max(0.05, 0.9 * noise),
    }
    return [sign for sign, is_present in signs.items() if is_present]
