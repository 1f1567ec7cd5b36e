"""Probes for orchestrators and load balancers."""

from typing import Literal

from fastapi import APIRouter, Request
from pydantic import BaseModel

from app.errors import UnavailableError
from app.http.problems import problems

router = APIRouter(prefix="/health", tags=["Health"])


class Health(BaseModel):
    """The answer to a probe that has passed."""

    status: Literal["ok"] = "ok"


@router.get("/live")
async def live() -> Health:
    """The process is running."""
    return Health()


@router.get("/ready", responses=problems(UnavailableError))
def ready(request: Request) -> Health:
    """The service has started, can store a reading, and its background work is running. It needs no model."""
    request.app.state.readiness.require()
    return Health()
