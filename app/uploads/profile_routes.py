"""The routes under /v1/site/profiles that save, show and delete sets of reading options."""

from typing import Annotated, Any

from fastapi import Body, Path

from app.errors import NotFoundError
from app.http.paging import Page, Paging
from app.http.problems import problems
from app.http.routing import BODY_ERRORS, MISSING, AppDatabase, api_router
from app.uploads.profiles import Profile, all_profiles, find_profile, present, store_profile
from siglasso.client.profiles import NAME_RULE

router = api_router("/v1/site/profiles", "Reading files")

Name = Annotated[str, Path(description=NAME_RULE, examples=["ward-export"])]
_EXAMPLE = {"timezone": "Europe/London", "date_order": "dmy", "column": ["MRN=patient_id", "Taken=time"]}


@router.get("")
def list_profiles(database: AppDatabase, paging: Paging) -> Page[Profile]:
    """The site's profiles of reading options, by name."""
    with database.read() as session:
        return paging.fetch(session, all_profiles(), present)


@router.get("/{name}", responses=MISSING)
def get_profile(name: Name, database: AppDatabase) -> Profile:
    """One profile's options."""
    with database.read() as session:
        return present(find_profile(session, name))


@router.put("/{name}", responses=problems(NotFoundError, *BODY_ERRORS))
def set_profile(
    name: Name,
    options: Annotated[dict[str, Any], Body(openapi_examples={"export": {"value": _EXAMPLE}})],
    database: AppDatabase,
) -> Profile:
    """Make or replace a profile. Its keys are the reading options of `POST /v1/readings/preview`, but for `patient_id`.

    Any route that reads a file then takes `?profile=NAME`. Readings already stored are not read again.
    """
    with database.write() as session:
        return store_profile(session, name, options)


@router.delete("/{name}", status_code=204, responses=MISSING)
def delete_profile(name: Name, database: AppDatabase) -> None:
    """Delete a profile. Requests that still name it are refused."""
    with database.write() as session:
        session.delete(find_profile(session, name))
