"""What the routes under one patient's URL have in common."""

from typing import Annotated

from fastapi import Path

from app.errors import ConflictError, NotFoundError
from app.http.problems import problems
from app.http.routing import BODY_ERRORS

PATIENT = "/patients/{patient_id:path}"
PatientId = Annotated[str, Path(description="In a URL, write / as %2F.", examples=["bed-4"])]
REFUSALS = problems(NotFoundError, ConflictError, *BODY_ERRORS)
"""The `responses` of a route that changes a patient."""
