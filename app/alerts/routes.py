"""The routes that list, show and acknowledge alerts and episodes."""

from collections.abc import Callable
from typing import Annotated, Literal

from fastapi import Depends, Query, Request

from app.access.audited_request import add_audit_subjects, caller_signature
from app.alerts import episodes
from app.alerts.rules import Category, Priority
from app.alerts.schemas import Acknowledgement, Alert, AlertStatus, Episode
from app.errors import NotFoundError
from app.http.paging import Page, Paging
from app.http.problems import problems
from app.http.routing import BODY_ERRORS, MISSING, AppDatabase, api_router

router = api_router("/v1", "Ward and alerts")


async def _catch_up(request: Request) -> Callable[[str | None], None]:
    """Give a route `LiveWard.catch_up`, which waits until earlier writes have been judged."""
    catch_up: Callable[[str | None], None] = request.app.state.live_ward.catch_up
    return catch_up


CatchUp = Annotated[Callable[[str | None], None], Depends(_catch_up)]
Status = Annotated[AlertStatus | Literal["open"] | None, Query(description="`open` is all but resolved.")]


@router.get("/alerts")
def list_alerts(
    database: AppDatabase,
    catch_up: CatchUp,
    paging: Paging,
    status: Status = None,
    patient_id: str | None = None,
    category: Category | None = None,
    priority: Priority | None = None,
) -> Page[Alert]:
    """The alerts, newest first."""
    catch_up(patient_id)
    with database.read() as session:
        page = episodes.list_alerts(
            session, paging, status, patient_id=patient_id, category=category, priority=priority
        )
    _audit_patients(*page.items)
    return page


@router.get("/alerts/{alert_id}", responses=MISSING)
def get_alert(alert_id: str, database: AppDatabase, catch_up: CatchUp) -> Alert:
    """An alert, with the estimate, explanation and model version that raised it."""
    with database.read() as session:
        patient_id = episodes.get_alert(session, alert_id).patient_id
    catch_up(patient_id)
    with database.read() as session:
        _audit_patients(alert := episodes.get_alert(session, alert_id))
    return alert


@router.post("/alerts/{alert_id}/acknowledge", responses=problems(NotFoundError, *BODY_ERRORS))
def acknowledge_alert(
    alert_id: str, database: AppDatabase, catch_up: CatchUp, body: Acknowledgement | None = None
) -> Alert:
    """Record that someone has seen an alert, and so its episode. It stays open until its condition clears."""
    with database.write() as session:
        episodes.acknowledge_alert(session, alert_id, caller_signature(), body or Acknowledgement())
    # Only now, so that it covers no result that nobody could have seen, and the answer still shows any such.
    return get_alert(alert_id, database, catch_up)


@router.get("/episodes")
def list_episodes(
    database: AppDatabase,
    catch_up: CatchUp,
    paging: Paging,
    status: Status = None,
    patient_id: str | None = None,
    category: Category | None = None,
) -> Page[Episode]:
    """The episodes, each of which is a patient's alerts as one, with the most recently alerted first."""
    catch_up(patient_id)
    with database.read() as session:
        page = episodes.list_episodes(session, paging, status, patient_id=patient_id, category=category)
    _audit_patients(*page.items)
    return page


@router.get("/episodes/{episode_id}", responses=MISSING)
def get_episode(episode_id: str, database: AppDatabase, catch_up: CatchUp) -> Episode:
    """An episode, with its alerts."""
    with database.read() as session:
        patient_id = episodes.get_episode(session, episode_id).patient_id
    catch_up(patient_id)
    with database.read() as session:
        _audit_patients(episode := episodes.get_episode(session, episode_id))
    return episode


@router.post("/episodes/{episode_id}/acknowledge", responses=problems(NotFoundError, *BODY_ERRORS))
def acknowledge_episode(
    episode_id: str, database: AppDatabase, catch_up: CatchUp, body: Acknowledgement | None = None
) -> Episode:
    """Acknowledge all of an episode's active alerts at once."""
    with database.write() as session:
        episodes.acknowledge_episode(session, episode_id, caller_signature(), body or Acknowledgement())
    return get_episode(episode_id, database, catch_up)


def _audit_patients(*shown: Alert | Episode) -> None:
    """Note in the request's audit record the patients whose alerts or episodes it shows."""
    add_audit_subjects("patient", (item.patient_id for item in shown if item.patient_id))
