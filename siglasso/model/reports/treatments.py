"""Which way to take a data set's transfusions, and what a report says of it."""

from typing import get_args

from siglasso.errors import DataError
from siglasso.model.series.cohort import Cohort
from siglasso.model.settings import Treatments
from siglasso.model.stored.treatment import Treatment
from siglasso.notices import notice

FEW_TRANSFUSED = 30
RARELY_RECORDED = 0.02
"""A share of stays with red cells that is too small to show that a data set holds every transfusion."""
MIXED = "Scored with treatments=recorded where transfusions are on record, and with treatments=unrecorded elsewhere."


def treatments_of(cohort: Cohort, stated: Treatments | None) -> Treatments:
    """Whether to take a cohort's transfusions as recorded: as stated, or else if it has any.

    Patients with no transfusion among them all are far more likely to have had theirs left out of the export. A stated
    value that is neither "recorded" nor "unrecorded" is refused.
    """
    if stated not in (None, *get_args(Treatments)):
        raise DataError(
            notice("invalid_option", '{option:treatments} is neither "recorded" nor "unrecorded". Give one of them.')
        )
    return stated or ("recorded" if cohort.has("red_cells") else "unrecorded")


def rarely_recorded_notes(cohort: Cohort) -> list[str]:
    """A note if some stays, but under 2%, have red cells on record, so that others' may be missing."""
    start, end = cohort.select(["red_cells"]).runs("red_cells")
    transfused = int((end > start).sum())
    if not 0 < transfused < RARELY_RECORDED * len(cohort):
        return []
    return [
        f"Only {transfused:,} of {len(cohort):,} stays have red cells on record. If the others' transfusions are "
        "missing from the data set, set `treatments` to unrecorded."
    ]


def scoring_note(treatments: Treatments) -> str:
    """The report's note on how transfusions were taken in scoring."""
    if treatments == "recorded":
        return "Scored with treatments=recorded: a patient with no red cells on record is taken to have had none."
    return (
        "Scored with treatments=unrecorded, the average over treated and untreated patients, as the data set has no "
        "record of transfusions to go by. By default a prediction assumes that none were given, which these figures "
        "do not test."
    )


def fitting_notes(treatment: Treatment) -> list[str]:
    """A note if so few results followed red cells that their effect is mostly assumed."""
    if treatment.transfused_results >= FEW_TRANSFUSED:
        return []
    count = f"Only {treatment.transfused_results}" if treatment.transfused_results else "No"
    return [
        f"{count} results followed red cells on record, so their effect is mostly assumed "
        "and not measured: about 0.85 g/dL of haemoglobin for a unit."
    ]
