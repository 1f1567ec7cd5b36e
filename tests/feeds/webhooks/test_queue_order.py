"""The queue of an HL7 or FHIR webhook, with this file in the place of the senders."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from sqlalchemy import select, update

from app.db.base import now
from app.events.publishing import Event, publish
from app.events.schemas import ALERT_KINDS, REPORT_KIND
from app.events.tables import DeliveryRow, WebhookRow
from app.feeds.outgoing.outcome import DeliveryOutcome
from app.feeds.webhooks.deliveries import lease_next, record_outcome, resend
from app.feeds.webhooks.estimates import queue_estimates
from app.patients.tables import PatientRow
from app.ward.tables import WardRow
from tests.feeds.outgoing.samples import ward_entry

TAKEN, DOWN, REFUSED = DeliveryOutcome(True, ""), DeliveryOutcome(False, ""), DeliveryOutcome(False, "", refused=True)


class Queue:
    def __init__(self, database):
        self.database = database

    def add(self, name, rank=2, topic="a", patient="7"):
        with self.database.write() as session:
            publish(session, [Event("alert.raised", patient, {"id": topic, "name": name}, rank)])

    def lease(self):
        return lease_next(self.database, "w", timedelta(minutes=1))

    def send(self, outcome):
        if attempt := self.lease():
            record_outcome(self.database, attempt, outcome)
        return attempt and attempt.event.data.get("name", attempt.event.kind)

    def change(self, **values):
        with self.database.write() as session:
            session.execute(update(DeliveryRow).filter_by(status="pending").values(**values))

    def statuses(self):
        with self.database.read() as session:
            return list(session.scalars(select(DeliveryRow.status).order_by(DeliveryRow.event_id)))


@pytest.fixture
def queue(database):
    fields = {"url": "", "description": "", "secret": "", "format": "fhir", "estimate_minutes": 30}
    with database.write() as session:
        session.add_all([WebhookRow(id="w", kinds=ALERT_KINDS, **fields), PatientRow(id="7", time_kind="timestamp")])
        session.flush()
        snapshot = ward_entry().model_dump(mode="json")
        session.add(WardRow(patient_id="7", model="m", target="t", risk=0, was_fresh=True, snapshot=snapshot))
    return Queue(database)


def test_worse_news_takes_the_earlier_event_along_without_waiting_for_its_retry(queue):
    queue.add("low")
    assert [queue.send(DOWN), queue.send(TAKEN)] == ["low", None]
    queue.add("other", rank=1, topic="b", patient="8")
    queue.add("high", rank=0)
    assert [queue.send(TAKEN) for _ in range(4)] == ["low", "high", "other", None]


def test_a_second_sender_does_not_overtake_the_first(queue):
    queue.add("raised")
    under_way = queue.lease()
    queue.add("resolved")
    assert queue.lease() is None
    record_outcome(queue.database, under_way, TAKEN)
    assert queue.send(TAKEN) == "resolved"


def test_a_refused_message_does_not_hold_back_the_next(queue):
    queue.add("low")
    queue.add("high")
    assert [queue.send(REFUSED), queue.send(REFUSED)] == ["low", "high"]
    assert queue.statuses() == ["lapsed", "pending"]


def test_sending_again_does_not_reopen_an_alert(queue):
    queue.add("raised")
    queue.change(created_at=now() - timedelta(days=2))
    queue.send(DOWN)
    queue.add("resolved")
    queue.send(TAKEN)
    with queue.database.write() as session:
        assert resend(session, "w") == 1
    assert (queue.send(TAKEN), queue.statuses()) == (None, ["lapsed", "delivered"])


def test_estimates_are_queued_once_a_round_go_last_and_lapse(queue):
    def round_at(minutes):
        queue_estimates(queue.database, now() + timedelta(minutes=minutes))

    with ThreadPoolExecutor(3) as replicas:
        list(replicas.map(round_at, [0, 0, 0]))
    round_at(29)
    queue.add("resolved")
    assert [queue.send(TAKEN), queue.send(DOWN), queue.send(DOWN)] == ["resolved", REPORT_KIND, None]
    round_at(31)
    assert queue.statuses() == ["lapsed", "delivered", "pending"]
    queue.change(lapses_at=now())
    assert (queue.send(TAKEN), queue.statuses()) == (None, ["lapsed", "delivered", "lapsed"])
