"""The routes of the ward list, of what the site monitors, and of each model's live performance."""

from typing import Annotated

from fastapi import Depends, Query, Request, Response
from pydantic import Field

from app.access.audited_request import add_audit_subjects
from app.alerts.defaults import TARGET
from app.alerts.shown_units import shown_unit
from app.db.base import MAX_INTEGER
from app.errors import NotFoundError
from app.http.paging import Page, PageRequest, Paging
from app.http.problems import problems
from app.http.routing import BODY_ERRORS, MISSING, AppDatabase, api_router
from app.http.warnings import may_warn, warn
from app.registry.schemas import ModelInPath
from app.settings import Settings
from app.ward.config.monitoring import Monitoring, load_monitoring, store_monitoring
from app.ward.config.site import load_site
from app.ward.listing import ward_list
from app.ward.live import LiveWard
from app.ward.schemas import Unwatched, WardEntry
from app.ward.scoring.performance import Performance, performance_of
from app.ward.unwatched import unwatched
from siglasso.clinical.channels import CRITICAL_LEVELS, KNOWN_CHANNELS
from siglasso.notices import Notice, notice, values

router = api_router("/v1", "Ward and alerts")

WHOLE_WARD = 10_000
Whole = Annotated[bool, Query(description=f"Up to {WHOLE_WARD:,} at once, since the order changes between pages.")]


async def _live_ward(request: Request) -> LiveWard:
    live_ward: LiveWard = request.app.state.live_ward
    return live_ward


AppLiveWard = Annotated[LiveWard, Depends(_live_ward)]


@router.get("/ward")
def get_ward(live_ward: AppLiveWard, paging: Paging, model: str | None = None, whole: Whole = False) -> Page[WardEntry]:
    """Each open stay's present estimate: those with an alert first, then by risk. Heed `stale`."""
    live_ward.catch_up()
    with live_ward.database.read() as session:
        page = ward_list(session, PageRequest(WHOLE_WARD, 0) if whole else paging, model=model)
    add_audit_subjects("patient", (entry.patient_id for entry in page.items))
    return page


@router.get("/ward/unwatched")
def list_unwatched(live_ward: AppLiveWard, paging: Paging) -> Page[Unwatched]:
    """Patients in a bed, or with an open stay, who have no entry in the ward. Nothing alerts for them."""
    live_ward.catch_up()
    with live_ward.database.read() as session:
        page = unwatched(session, paging)
    add_audit_subjects("patient", (patient.patient_id for patient in page.items))
    return page


@router.get("/site/monitoring")
def get_monitoring(database: AppDatabase) -> Monitoring:
    """Which models follow which patients, and by which rules."""
    with database.read() as session:
        return load_monitoring(session)


@router.put("/site/monitoring", responses=problems(NotFoundError, *BODY_ERRORS) | may_warn(200))
def set_monitoring(monitoring: Monitoring, live_ward: AppLiveWard, response: Response) -> Monitoring:
    """Replace which models follow which patients. A retrospective model is refused."""
    add_audit_subjects("model", (follow.model for follow in monitoring.follow))
    with live_ward.database.write() as session:
        store_monitoring(live_ward.predictors, session, monitoring)
        is_watched = load_site(session, live_ward.settings, live_ward.predictors).alerts_on_critical_results
    live_ward.follow_change()
    warn(response, [] if is_watched else [_unwatched_warning(live_ward.settings)])
    return monitoring


@router.get("/models/{name}/performance", responses=MISSING)
def get_performance(
    name: ModelInPath,
    live_ward: AppLiveWard,
    days: Annotated[float, Query(gt=0, le=36_500, description="Over results drawn within this many days.")] = 30,
    version: Annotated[
        list[Annotated[int, Field(ge=1, le=MAX_INTEGER)]] | None,
        Query(max_length=10, description="Only these, and only on the results that all of them were scored on."),
    ] = None,
) -> Performance:
    """Each version's error on this site's own results, beside repeating the last result, with signs of drift."""
    live_ward.catch_up(scores=True)
    with live_ward.database.read() as session:
        return performance_of(session, name, days, version or [])


def _unwatched_warning(settings: Settings) -> Notice:
    """The warning that a critical haemoglobin would not alert. It goes in a header, so it is in the site's unit."""
    level, unit = CRITICAL_LEVELS[TARGET], KNOWN_CHANNELS[TARGET].unit
    if shown := shown_unit(settings, TARGET, unit):
        level, unit = level * shown.factor, shown.name
    return notice(
        "critical_results_unwatched",
        "With these settings, a {channel} under {level} raises no alert for some or all patients.",
        channel=values.unquoted_channel(TARGET),
        level=values.quantity(TARGET, level, unit, ".3g"),
    )
