"""Warnings about a version in production that should be trained again.

An upgrade moves no alias, so a site must be told for as long as such a version is in use.
"""

import logging
from collections.abc import Mapping
from typing import Any

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from app.registry.schemas import PRODUCTION
from app.registry.tables import AliasRow, VersionRow
from siglasso.clinical.channels import COUNTERPARTS
from siglasso.model.stored.model_file import loads
from siglasso.model.stored.report import Report
from siglasso.notices import Notice, notice

logger = logging.getLogger(__name__)


def outdated_notices(session: Session, name: str) -> list[Notice]:
    """Warnings that a model's version in production should be trained again or replaced.

    One is for intervals that cannot be relied on, and one for a lack of the guarantees (see `_guarantee_fault`).
    """
    in_use = session.execute(_versions_of(name).join(AliasRow).where(AliasRow.alias == PRODUCTION)).first()
    if in_use is None:
        return []
    faults = (
        _interval_fault(session, name, in_use.version, in_use.details),
        _guarantee_fault(session, name, in_use.details),
    )
    return [
        notice(
            fault.code,
            "Version {version} of {model} is in production, and {fault}",
            version=in_use.version,
            model=name,
            fault=fault,
        )
        for fault in faults
        if fault is not None
    ]


def _versions_of(name: str) -> Select[int, dict[str, Any]]:
    """The query for the number and the details of each of a model's versions."""
    return select(VersionRow.version, VersionRow.details).where(VersionRow.model == name)


def _interval_fault(session: Session, name: str, version: int, details: Mapping[str, Any]) -> Notice | None:
    """Why a version's intervals cannot be relied on, as the end of a sentence, or None if they can.

    Either its training took many results for repeats, or else its report claims no coverage for some target.
    """
    reports = Report.model_validate(details["report"]).targets.values()
    if any(report.may_be_misled for report in reports):
        model = loads(session.get_one(VersionRow, (name, version)).artifact).model
        if any(map(model.was_misled, model.targets)):
            return notice(
                "model_needs_retraining",
                "its training took many results for repeats, so its intervals may be far too narrow. "
                "Check it with `siglasso evaluate`, and train it again.",
            )
    if all(report.claims_coverage for report in reports):
        return None
    return notice(
        "intervals_unchecked", "its intervals are unchecked, since its report claims no coverage. The report says why."
    )


def _guarantee_fault(session: Session, name: str, details: Mapping[str, Any]) -> Notice | None:
    """That a version of haemoglobin or haematocrit lacks the guarantees, as the end of a sentence, or else None.

    Without them it may expect a low result to recover untreated, and need not follow a bound or a newer haematocrit. It
    names the newest version that has them and at least the same targets, if there is one.
    """
    if details.get("guarantees") or not COUNTERPARTS.keys() & set(details["targets"]):
        return None
    replacements = (
        number
        for number, other in session.execute(_versions_of(name).order_by(VersionRow.version.desc())).all()
        if other.get("guarantees") and set(other["targets"]) >= set(details["targets"])
    )
    replacement = next(replacements, None)
    return notice(
        "no_guarantees",
        "lacks the guarantees: it may expect a low result to "
        "recover with no transfusion, and need not follow a bound such as <5 or a newer haematocrit. "
        "{first_step}To put a version with them in use, run: siglasso models promote {model} {replacement}",
        first_step="" if replacement else 'Train a new version with the method "auto". ',
        model=name,
        replacement=replacement or "VERSION",
    )


def log_outdated(session: Session) -> None:
    """Log the warnings about every model's version in production."""
    for name in session.scalars(select(AliasRow.model).where(AliasRow.alias == PRODUCTION)).all():
        for warning in outdated_notices(session, name):
            logger.warning(warning.message)
