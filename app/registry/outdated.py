"""An upgrade moves no alias, so a site must be told while a model that should be trained again is in use."""

import logging
from collections.abc import Mapping
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.registry.schemas import PRODUCTION
from app.registry.tables import AliasRow, VersionRow
from siglasso.clinical.channels import COUNTERPARTS
from siglasso.model.stored.model_file import loads
from siglasso.model.stored.report import Report

logger = logging.getLogger(__name__)


def outdated_warnings(session: Session, name: str) -> list[str]:
    versions = select(VersionRow.version, VersionRow.details).where(VersionRow.model == name)
    in_use = session.execute(versions.join(AliasRow).where(AliasRow.alias == PRODUCTION)).first()
    if in_use is None:
        return []
    return [
        f"Version {in_use.version} of {name} is in production, and {fault}"
        for fault in (
            *_unchecked(session, name, in_use.version, in_use.details),
            *_without_guarantees(session, name, in_use.details),
        )
    ]


def _unchecked(session: Session, name: str, version: int, details: Mapping[str, Any]) -> list[str]:
    """What to say if a version's intervals cannot be relied on."""
    reports = Report.model_validate(details["report"]).targets.values()
    if any(report.may_be_misled for report in reports):
        model = loads(session.get_one(VersionRow, (name, version)).artifact).model
        if any(map(model.was_misled, model.targets)):
            return [
                "its training took many results for repeats, so its intervals may be far too narrow. "
                "Check it with `siglasso evaluate`, and train it again."
            ]
    if all(report.claims_coverage for report in reports):
        return []
    return ["its intervals are unchecked, since its report claims no coverage. The report says why."]


def _without_guarantees(session: Session, name: str, in_use: Mapping[str, Any]) -> list[str]:
    """What to say if a model of blood lacks the guarantees."""
    if in_use.get("guarantees") or not COUNTERPARTS.keys() & set(in_use["targets"]):
        return []
    versions = select(VersionRow.version, VersionRow.details).where(VersionRow.model == name)
    better = (
        number
        for number, details in session.execute(versions.order_by(VersionRow.version.desc())).all()
        if details.get("guarantees") and set(details["targets"]) >= set(in_use["targets"])
    )
    number = next(better, None)
    first = "" if number else 'Train a new version with the method "auto". '
    return [
        "lacks the guarantees: it may expect a low result to "
        "recover with no transfusion, and need not follow a bound such as <5 or a newer haematocrit. "
        f"{first}To put a version with them in use, run: siglasso models promote {name} {number or 'VERSION'}"
    ]


def log_outdated(session: Session) -> None:
    for name in session.scalars(select(AliasRow.model).where(AliasRow.alias == PRODUCTION)).all():
        for warning in outdated_warnings(session, name):
            logger.warning(warning)
