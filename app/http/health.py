"""Probes for orchestrators and load balancers."""

from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel
from sqlalchemy import select

from app.errors import UnavailableError
from app.http.problems import problems
from app.http.routing import AppDatabase

router = APIRouter(prefix="/health", tags=["Health"])


class Health(BaseModel):
    status: Literal["ok"] = "ok"


@router.get("/live")
async def live() -> Health:
    """The process is running."""
    return Health()


@router.get("/ready", responses=problems(UnavailableError))
def ready(database: AppDatabase) -> Health:
    """The service has started, and its database answers."""
    with database.read() as session:
        session.execute(select(1))
    return Health()
