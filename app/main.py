"""The application: `uvicorn app.main:app`, or `create_app(settings)`."""

import asyncio
import gc
import logging
import sys
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager, closing, contextmanager
from functools import cache, partial
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi.concurrency import contextmanager_in_threadpool
from fastapi.routing import APIRoute

from app.access.audit_writer import AuditWriter
from app.access.guard import Access, Guard, document_access
from app.access.identity import Identities
from app.access.keys import obtain_admin_key
from app.access.provider_sign_in import router as sign_in_router
from app.access.routes import router as access_router
from app.access.session import router as session_router
from app.alerts.routes import router as alerts_router
from app.datasets.routes import router as datasets_router
from app.db.migrate import open_database
from app.evaluation.routes import router as evaluation_router
from app.events.routes import router as events_router
from app.events.stream import Streams
from app.feeds.inbox_routes import router as inbox_router
from app.feeds.mllp.listener import run_mllp
from app.feeds.webhooks.estimates import estimates_loop
from app.feeds.webhooks.routes import router as webhooks_router
from app.feeds.webhooks.sender import WebhookSender
from app.http.batcher import Batcher
from app.http.health import router as health_router
from app.http.openapi import add_shared_schemas, document_inference_errors
from app.http.problems import install_problem_handlers
from app.inference.routes import router as inference_router
from app.ingest.reception import Reception
from app.ingest.routes import router as ingest_router
from app.logs import start_logging
from app.loops import Loop
from app.operations.edge import install_edge
from app.operations.memory import share_one_heap
from app.operations.metrics import Metrics
from app.operations.metrics import router as metrics_router
from app.operations.readiness import Readiness
from app.patient_admin.adt_routes import router as adt_router
from app.patient_admin.erasure import Eraser
from app.patient_admin.routes import router as patient_router
from app.prediction.batches import predict_all
from app.prediction.predictors import PredictorCache
from app.prediction.routes import router as prediction_router
from app.registry.files import load_model_files
from app.registry.outdated import log_outdated
from app.registry.routes import router as registry_router
from app.settings import Settings, read_settings
from app.training.routes import router as training_router
from app.training.runner import run_trainings
from app.uploads.profile_routes import router as profiles_router
from app.uploads.routes import router as uploads_router
from app.ward.live import LiveWard
from app.ward.routes import router as ward_router
from app.ward.site_routes import router as site_router
from app.web.pages import install_pages
from siglasso.model.warm_up import warm_up

logger = logging.getLogger(__name__)

SWITCH_SECONDS = 0.0005
"""A thread waits this long for the interpreter lock after each row that it reads, while another parses history."""
GC_THRESHOLD = 20_000
"""New objects between two garbage collections. With the usual 700, a batch's rows would be walked many times."""
DESCRIPTION = (
    "Estimates haemoglobin, or any other target, between laboratory results from irregular vital signs. "
    "This is not a medical device, and an estimate is not a measurement."
)
ROUTERS = (
    prediction_router,
    uploads_router,
    profiles_router,
    ingest_router,
    patient_router,
    adt_router,
    inbox_router,
    ward_router,
    site_router,
    alerts_router,
    events_router,
    webhooks_router,
    datasets_router,
    training_router,
    registry_router,
    evaluation_router,
    inference_router,
    access_router,
    session_router,
    sign_in_router,
    health_router,
    metrics_router,
)


def create_app(settings: Settings | None = None) -> FastAPI:
    """Build the application. Nothing is opened, and the environment is not read, until it starts."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        if settings is None:  # A program that brings its own settings keeps its own logging too.
            start_logging()
            share_one_heap()
        async with contextmanager_in_threadpool(_running(app, settings or read_settings())):
            if settings is None:
                gc.freeze()  # Or each full collection would walk all that the libraries loaded, and stall a request.
                gc.set_threshold(GC_THRESHOLD)
                sys.setswitchinterval(SWITCH_SECONDS)
            with app.state.streams.ending_on_signal():
                yield

    app = FastAPI(
        title="SigLasso Service",
        description=DESCRIPTION,
        version=version("siglasso-service"),
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    routes = [route for router in ROUTERS for route in router.routes if isinstance(route, APIRoute)]
    app.add_middleware(Guard, routes=routes)
    install_edge(app, routes)
    install_problem_handlers(app)
    for router in ROUTERS:
        app.include_router(router)
    install_pages(app)
    _complete_openapi(app)
    return app


@contextmanager
def _running(app: FastAPI, settings: Settings) -> Iterator[None]:
    """Open the database, put the service's parts in `app.state` and run its background work, until the block ends."""
    key = obtain_admin_key(settings)
    if key.is_new:
        logger.warning("Made an API key and kept it in %s.", key.file)
    with closing(open_database(settings)) as database:
        warm_up(settings.engine)
        load_model_files(database, settings.home)
        with database.read() as session:
            log_outdated(session)
        app.state.settings = settings
        audit = AuditWriter(database, settings.audit_secret)
        app.state.access = Access(Identities(settings, database, key.secret), audit, settings.rate_limit_per_minute)
        app.state.database = database
        app.state.predictors = PredictorCache(database, settings.engine)
        app.state.live_ward = live_ward = LiveWard(settings, database, app.state.predictors)
        app.state.eraser = eraser = Eraser(settings, database)
        app.state.streams = Streams(database, settings.event_stream_seconds)
        app.state.reception = reception = Reception(live_ward)
        app.state.large_uploads = asyncio.Semaphore(settings.large_uploads_at_once)
        app.state.ingest_batcher = Batcher(reception.store_batch)
        app.state.prediction_batcher = Batcher(partial(predict_all, database, settings, app.state.predictors))
        with ExitStack() as running:
            app.state.readiness = readiness = running.enter_context(closing(Readiness(database)))
            readiness.loops = [
                running.enter_context(audit.loop.running()),
                running.enter_context(WebhookSender(settings, database).running()),
                running.enter_context(estimates_loop(database).running()),
                *([running.enter_context(run_trainings(settings, database))] if settings.run_trainings else []),
                *running.enter_context(live_ward.running()),
                running.enter_context(Loop("erasure", eraser.tidy, 1.0, patience=900).running()),
                running.enter_context(Loop("kept messages", eraser.prune_inbox, 60.0).running()),
                running.enter_context(
                    Loop("sender counts", reception.counts.write, 1.0, is_last_step_owed=True).running()
                ),
            ]
            readiness.listeners = running.enter_context(run_mllp(settings, reception, audit))
            app.state.metrics = Metrics(database, readiness, reception.skipped.counter, live_ward.updater.failures)
            yield


def _complete_openapi(app: FastAPI) -> None:
    """Make the app's OpenAPI document include the shared schemas, the scopes and the /v2 errors."""
    generate = app.openapi

    @cache
    def complete() -> dict[str, Any]:
        document = generate()
        add_shared_schemas(document)
        document_access(document)
        document_inference_errors(document)
        return document

    app.openapi = complete  # type: ignore[method-assign]


app = create_app()
