"""Prometheus metrics. Counters are this process's own; gauges are read from the database, so are the whole site's."""

import math
import os
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import get_args

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.alerts.ledger import OPEN_SITE_ALERTS
from app.alerts.rules import PRIORITIES, Category
from app.alerts.tables import UNRESOLVED, AlertRow
from app.db.base import now
from app.db.database import Database
from app.errors import UnavailableError
from app.events.tables import DeliveryRow
from app.feeds.webhooks.deliveries import GIVEN_UP
from app.http.routing import api_router
from app.operations.readiness import Readiness
from app.patients.jobs import Urgency
from app.patients.tables import JobRow
from app.training.tables import UNFINISHED, TrainingRow
from app.ward.scoring.performance import running_errors

ERROR_DAYS = 30
LATENCY_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)
_MODEL_FIGURES = {
    "results": "Laboratory results scored",
    "rmse": "Root mean squared error",
    "bias": "Mean of estimate minus result",
    "coverage": "Share of results inside the 90% interval",
    "last_result_rmse": "RMSE of repeating the last result",
}

router = api_router("", "Health")


class Metrics:
    """This process's Prometheus registry: its own latency and health, the given counters, and the site's gauges."""

    def __init__(self, database: Database, readiness: Readiness, *counters: Counter) -> None:
        self.registry = CollectorRegistry()
        # Without this label, processes that share a port would look like one counter that keeps starting again.
        self._process = str(os.getpid())
        self._latency = Histogram(
            "siglasso_request_duration_seconds",
            "From a request's headers to the end of its answer.",
            ["process", "method", "route", "status"],
            buckets=LATENCY_BUCKETS,
            registry=self.registry,
        )
        loop_up = Gauge("siglasso_loop_up", "Whether it is running.", ["process", "loop"], registry=self.registry)
        for loop in readiness.loops:
            loop_up.labels(self._process, loop.name).set_function(partial(getattr, loop, "is_well"))
        can_store = Gauge("siglasso_can_store", "Whether a reading can be stored.", ["process"], registry=self.registry)
        can_store.labels(self._process).set_function(readiness.can_store)
        for counter in counters:
            self.registry.register(counter)
        self.registry.register(_SiteGauges(database))

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        """Record how long one request took."""
        self._latency.labels(self._process, method, route, status).observe(seconds)


@router.get("/metrics", response_class=PlainTextResponse)
def get_metrics(request: Request) -> Response:
    """Latency, backlogs, skipped readings and live model error, in Prometheus's text format."""
    return Response(generate_latest(request.app.state.metrics.registry), media_type="text/plain; version=0.0.4")


class _SiteGauges(Collector):
    """Reads the whole site's gauges from the database at each scrape, and says whether the database answered."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def collect(self) -> list[Metric]:
        try:
            with self._database.read() as session:
                gauges = [*_backlogs(session), *_model_errors(session)]
        except UnavailableError:
            gauges = []
        return [GaugeMetricFamily("siglasso_database_up", "Whether the database answered.", bool(gauges)), *gauges]


def _backlogs(session: Session) -> Iterator[Metric]:
    """Yield the gauges of what is waiting: trainings, patients' updates, open alerts and deliveries."""
    trainings = GaugeMetricFamily("siglasso_trainings", "Unfinished trainings.", labels=["status"])
    for status in UNFINISHED:
        trainings.add_metric([status], session.scalar(select(func.count()).where(TrainingRow.status == status)) or 0)
    yield trainings
    moment = now()
    is_due = JobRow.due_at <= moment
    due = session.scalar(
        select(func.count(JobRow.patient_id.distinct())).where(is_due, JobRow.priority < Urgency.SCORES)
    )
    yield GaugeMetricFamily("siglasso_monitor_backlog", "Patients whose update is due.", due)
    oldest = dict(
        session.execute(select(JobRow.priority, func.min(JobRow.due_at)).where(is_due).group_by(JobRow.priority)).all()
    )
    waits = GaugeMetricFamily(
        "siglasso_queue_wait_seconds", "How long the oldest job has been due.", labels=["priority"]
    )
    for urgency in Urgency:
        waits.add_metric([urgency.name.lower()], (moment - oldest.get(urgency, moment)).total_seconds())
    yield waits
    kind = AlertRow.category, AlertRow.priority
    grouped = session.execute(select(*kind, func.count()).where(UNRESOLVED).group_by(*kind))
    counts = {(category, priority): count for category, priority, count in grouped}
    alerts = GaugeMetricFamily("siglasso_open_alerts", "Alerts not resolved.", labels=["category", "priority"])
    for labels in product(get_args(Category), PRIORITIES):
        alerts.add_metric(labels, counts.get(labels, 0))
    yield alerts
    of_site = session.scalar(select(func.count()).select_from(OPEN_SITE_ALERTS.subquery()))
    yield GaugeMetricFamily("siglasso_site_alerts", "Open technical alerts about the whole site.", of_site)
    given_up = session.scalar(select(func.count()).where(GIVEN_UP))
    yield GaugeMetricFamily("siglasso_deliveries_given_up", "Those that can still be sent again.", given_up)
    pending = session.scalar(select(func.count()).where(DeliveryRow.next_attempt_at.is_not(None)))
    yield GaugeMetricFamily("siglasso_webhook_backlog", "Deliveries neither made nor given up.", pending)


def _model_errors(session: Session) -> list[Metric]:
    """The gauges of each model version's error on the site's results of the last `ERROR_DAYS` days."""
    labels = ["model", "version", "target"]
    gauges = [
        GaugeMetricFamily(f"siglasso_model_{name}", f"{meaning}, over {ERROR_DAYS} days.", labels=labels)
        for name, meaning in _MODEL_FIGURES.items()
    ]
    for model, version, target, *figures in session.execute(running_errors(ERROR_DAYS)):
        results, _, squared, _, bias, coverage, last_squared = map(float, figures)
        values = results, math.sqrt(squared), bias, coverage, math.sqrt(last_squared)
        for gauge, value in zip(gauges, values, strict=True):
            gauge.add_metric([model, str(version), target], value)
    return [*gauges]
