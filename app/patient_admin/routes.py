"""The routes that list, show and erase stored patients, set their own rules, and copy their stays to a data set."""

from typing import Annotated

from fastapi import Query, Request, Response
from sqlalchemy import select

from app.access.audited_request import add_audit_subjects
from app.datasets.schemas import Dataset
from app.errors import NotFoundError
from app.http.names import NAME_PATTERN
from app.http.paging import Page, Paging
from app.http.problems import long_url_problem, problems
from app.http.routing import BODY_ERRORS, MISSING, AppDatabase, AppSettings, api_router
from app.inbox.keeping import forget_messages
from app.patient_admin.as_dataset import dataset_of_stays
from app.patient_admin.erasure import erase
from app.patient_admin.stored_patient import StoredPatient
from app.patients.identity.register import find_patient, holders_of
from app.patients.paths import PATIENT, PatientId
from app.patients.schemas import PatientBrief, StaysRequest, StoredReading
from app.patients.tables import PatientRow
from app.prediction.answers import OTHER_ANSWERS, answer_with
from app.prediction.options import VersionOptionsQuery
from app.ward.config.monitoring import Overrides
from app.ward.routes import AppLiveWard
from app.ward.schemas import PatientOut
from siglasso.bundled import BUNDLED_MODEL
from siglasso.prediction.schemas import Prediction

router = api_router("/v1", "Live patients")

Limit = Annotated[str | None, Query(description="A time of the patient's own kind; inclusive.")]
LONG_URL = long_url_problem()


@router.post("/datasets/from-stays", status_code=201, responses=problems(*BODY_ERRORS))
def make_dataset_of_stays(body: StaysRequest, database: AppDatabase, settings: AppSettings) -> Dataset:
    """Copy the stored stays into a data set, to train or validate on."""
    dataset, patients = dataset_of_stays(database, settings, body)
    add_audit_subjects("dataset", [dataset.id])
    add_audit_subjects("patient", patients)
    return dataset


@router.get("/patients")
def list_patients(
    live_ward: AppLiveWard,
    paging: Paging,
    identifier: Annotated[str | None, Query(description="Only those who have this `value`, or `system|value`.")] = None,
) -> Page[PatientBrief]:
    """Every stored patient, by id."""
    live_ward.catch_up()
    query = select(PatientRow).where(PatientRow.merged_into.is_(None)).order_by(PatientRow.id)
    with live_ward.database.read() as session:
        if identifier is not None:
            query = query.where(PatientRow.id.in_(holders_of(session, identifier)))
        page = paging.fetch(session, query, PatientBrief.model_validate)
    add_audit_subjects("patient", (patient.id for patient in page.items))
    return page


@router.get(f"{PATIENT}/trajectory", response_model=Prediction, responses=MISSING | OTHER_ANSWERS | LONG_URL)
def get_trajectory(
    patient_id: PatientId,
    request: Request,
    live_ward: AppLiveWard,
    options: VersionOptionsQuery,
    model: Annotated[str, Query(pattern=NAME_PATTERN)] = BUNDLED_MODEL,
    start: Limit = None,
    end: Limit = None,
    at: Annotated[list[str] | None, Query(max_length=1000, description="Times, instead of a range.")] = None,
) -> Response:
    """What `predict` gives for the readings of the current stay, or of the stay in which the range ends."""
    with live_ward.database.read() as session:
        patient = StoredPatient(session, live_ward.settings, patient_id)
        prediction = patient.trajectory(live_ward.predictors, model, options, start, end, at or [])
    return answer_with(request, prediction)


@router.get(f"{PATIENT}/readings", responses=MISSING)
def list_readings(
    patient_id: PatientId,
    live_ward: AppLiveWard,
    paging: Paging,
    channel: str | None = None,
    start: Limit = None,
    end: Limit = None,
    charted: Annotated[bool, Query(description="Only results, transfusions, fluids and losses.")] = False,
) -> Page[StoredReading]:
    """What is on record, newest first, with what was corrected or withdrawn."""
    with live_ward.database.read() as session:
        return StoredPatient(session, live_ward.settings, patient_id).readings(
            paging, channel, start, end, charted=charted
        )


@router.put(f"{PATIENT}/monitoring", responses=problems(NotFoundError, *BODY_ERRORS))
def set_patient_monitoring(patient_id: PatientId, overrides: Overrides, live_ward: AppLiveWard) -> PatientOut:
    """Replace this patient's own choice of models and rules. They end with the stay, and muting ends sooner."""
    with live_ward.database.write() as session:
        StoredPatient(session, live_ward.settings, patient_id, lock=True).set_overrides(live_ward.predictors, overrides)
    return get_patient(patient_id, live_ward)


@router.get(PATIENT, responses=MISSING)
def get_patient(patient_id: PatientId, live_ward: AppLiveWard) -> PatientOut:
    """A patient's stays, own rules and present estimates."""
    live_ward.catch_up(patient_id)
    with live_ward.database.read() as session:
        patient = StoredPatient(session, live_ward.settings, patient_id).describe()
    add_audit_subjects("patient", [patient.id])
    return patient


@router.delete(PATIENT, status_code=204, responses=MISSING)
def erase_patient(patient_id: PatientId, request: Request, live_ward: AppLiveWard) -> None:
    """Erase a patient's record with all that is kept under it. Data sets are not changed."""
    with live_ward.database.write() as session:
        # A patient of whom nothing could be used has no record, but may be named in kept messages.
        if session.get(PatientRow, patient_id) is not None or not forget_messages(session, [patient_id]):
            erase(session, find_patient(session, patient_id, of=PatientRow))
    request.app.state.eraser.empty_log_soon()
