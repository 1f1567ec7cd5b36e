"""Serves the pages and /docs. All of it is open, so none of it may hold data."""

from pathlib import Path

from fastapi import FastAPI, Response
from fastapi.responses import FileResponse
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from app.access.guard import ASSETS
from siglasso.simulation.ward import simulate_ward

_FOLDER = Path(__file__).parent
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    # Asked for again each time, so that an upgrade never mixes old modules with new.
    "Cache-Control": "no-cache",
}


class _Assets(StaticFiles):
    """Static files, served with the pages' security and caching headers."""

    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_HEADERS)
        return response


def install_pages(app: FastAPI) -> None:
    """Add the routes that serve the pages, their scripts and styles, and /docs."""
    app.add_api_route("/", _pages, include_in_schema=False)
    app.add_api_route("/docs", _docs, include_in_schema=False)
    app.add_api_route(f"{ASSETS}/simulated-patient.csv", _simulated_patient, include_in_schema=False)
    # The second package is here for its copy of Swagger UI.
    app.mount(ASSETS, _Assets(packages=[("app.web", "static"), ("fastapi_offline", "static")]))


async def _pages() -> FileResponse:
    return FileResponse(_FOLDER / "index.html", headers=_HEADERS)


async def _docs() -> FileResponse:
    return FileResponse(_FOLDER / "docs.html", headers=_HEADERS)


def _simulated_patient() -> Response:
    """Serve a made-up bleeding patient as CSV, for the Try page's example."""
    (series,) = simulate_ward(1, bleeding=True, seed=1)
    rows = [
        f"simulated-example,{time},{channel},{value}\n"
        for channel, (times, values) in series.items()
        for time, value in zip(times, values, strict=True)
    ]
    return Response("".join(["patient_id,time,channel,value\n", *rows]), media_type="text/csv", headers=_HEADERS)
