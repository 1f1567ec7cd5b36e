"""The guarantees hold whatever happens, in whatever order, against a plain account of what was sent."""

import itertools
from contextlib import ExitStack
from datetime import timedelta

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from sqlalchemy import update

from app.db.base import now
from app.patients.tables import PatientRow
from tests.feeds.webhooks.receiver import eventually
from tests.ward.steps import Ward

pytestmark = pytest.mark.slow

HIGH = "measured-below-7"
VALUES = st.sampled_from([3.9, 5.5, 6.8, 6.9, 7.5, 12.0])
HOURS_AGO = st.sampled_from([1, 2, 3, 5, 8, 13, 21, 30, 40])
VERSIONS = {"usable": 1, "retrospective": 2, "other": 3}
MAY_END = {
    "result": {"cleared"},
    "correction": {"corrected", "cleared"},
    "withdrawal": {"withdrawn"},
    "discharge": {"discharged"},
    "muting": {"muted"},
    "erasure": {"erased"},
}


class Service:
    def __init__(self, start):
        self._start, self._running, self.names = start, ExitStack(), itertools.count()
        self.restart()

    def restart(self):
        self.stop()
        self.client = self._running.enter_context(self._start())

    def stop(self):
        self._running.close()


class Stay(RuleBasedStateMachine):
    """One patient. Times are hours ago, so a smaller one is newer."""

    def __init__(self, service, receiver, reached):
        super().__init__()
        self.service, self.receiver, self.reached = service, receiver, reached
        self.ward, self.name, self.followed = Ward(service.client), f"p{next(service.names)}", "haemoglobin"
        self.registry("usable")
        self.follow("haemoglobin")
        self.told, self.ever_open = len(self.ward.events("alert")), set()
        self.results, self.sent, self.discharges, self.is_muted, self.own_stay = {}, set(), [], False, None
        self.ward.send(self.name, heart_rate={45: 80})
        self.times, self.open = {45}, None

    @property
    def client(self):
        return self.service.client

    def stay_of(self, hours):
        return sum(discharge > hours for discharge in self.discharges)

    @property
    def is_open(self):
        return self.stay_of(min(self.times)) == len(self.discharges)

    @property
    def newest(self):
        return min(self.results.items(), default=(None, 99))

    def state(self, hours, value, status):
        source, issued = f"{self.name}-{hours}", 50 - len(self.sent) / 10
        self.sent.add((hours, value, status))
        sent = self.ward.observation(self.name, "haemoglobin", hours, value, status, source, issued)
        return self.client.post("/v1/readings", json=sent).raise_for_status().json()

    def check(self, cause):
        """Hold what the step has made the service tell against what the step may end. Return the pages."""
        events = self.ward.events("alert")
        own = [(kind, data) for kind, data in events[self.told :] if data["patient_id"] == self.name]
        self.told, self.before = len(events), self.open
        for kind, data in own:
            if kind == "alert.resolved" and data["definition"]["kind"] == "measured":
                assert data["ending"] in MAY_END.get(cause, ()), (cause, data)
                assert data["ending"] != "cleared" or self.newest[1] >= data["definition"]["below"]
                self.reached.add(data["ending"])
        found = [alert for alert in self.ward.alerts() if (alert["patient_id"], alert["rule"]) == (self.name, HIGH)]
        assert len(found) <= 1
        self.open = found[0] if found else None
        if self.before and self.before["id"] != (self.open or {}).get("id") and cause != "erasure":
            assert self.before["id"] in [data["id"] for kind, data in own if kind == "alert.resolved"]
        self.ever_open |= {alert["id"] for alert in found}
        return [data for kind, data in own if (kind, data["rule"]) == ("alert.raised", HIGH)]

    def check_arrival(self, hours, value, status):
        (last_hours, last), is_repeat = self.newest, any(one[:2] == (hours, value) for one in self.sent)
        self.results[hours] = value
        self.times.add(hours)
        receipt = self.state(hours, value, status)
        pages = self.check("result" if status == "final" else "correction")
        if value >= 7 or is_repeat:
            assert receipt["not_alerted"] == []
            return
        if hours < 24 and not self.is_muted:
            assert receipt["not_alerted"] == []
        assert bool(receipt["not_alerted"]) or pages or self.before
        assert not (receipt["not_alerted"] and pages and self.newest[0] == hours)
        if self.before and self.newest[0] == hours and last_hours and last - value >= 0.5 and last < 7:
            assert [page["status"] for page in pages] == ["active"]
            self.reached.add("worse")

    @rule(hours=HOURS_AGO, value=VALUES)
    def result(self, hours, value):
        if all(one[0] != hours for one in self.sent):
            self.check_arrival(hours, value, "final")

    @initialize(hours=HOURS_AGO, value=VALUES)
    def first_result(self, hours, value):
        self.result(hours, value)

    @precondition(lambda self: self.open and self.newest[0] > 1 and self.newest[1] > 3)
    @rule()
    def fall_further(self):
        self.result(self.newest[0] - 1, round(self.newest[1] - 1, 1))

    @precondition(lambda self: self.results)
    @rule(data=st.data(), value=VALUES)
    def correct(self, data, value):
        self.check_arrival(data.draw(st.sampled_from(sorted(self.results))), value, "corrected")

    @precondition(lambda self: self.results)
    @rule(data=st.data())
    def withdraw(self, data):
        hours = data.draw(st.sampled_from(sorted(self.results)))
        self.state(hours, self.results.pop(hours), "entered-in-error")
        self.check("withdrawal")

    @rule(hours=st.sampled_from([0.1, 4, 10]))
    def vitals(self, hours):
        self.ward.send(self.name, heart_rate={hours: 90})
        self.times.add(hours)
        self.check("vitals")

    @precondition(lambda self: self.open)
    @rule()
    def acknowledge(self):
        self.client.post(f"/v1/episodes/{self.open['episode_id']}/acknowledge").raise_for_status()
        assert self.check("acknowledgement") == []
        assert self.open["status"] == "acknowledged"

    @rule(hours=st.sampled_from([0.5, 4.5, 15]))
    def discharge(self, hours):
        if hours in self.discharges:
            return
        self.ward.discharge(hours, self.name)
        self.discharges.append(hours)
        if self.own_stay is not None and hours < self.own_stay:
            self.is_muted, self.own_stay = False, None
            assert self.client.get(f"/v1/patients/{self.name}").json()["monitoring"]["rules"] == {}
        self.check("discharge")

    @precondition(lambda self: self.is_open and self.usable)
    @rule()
    def mute(self):
        muted = [
            {"name": name, "kind": "measured", "below": 7, "enabled": False} for name in (HIGH, "measured-below-8")
        ]
        own = {"models": [self.followed], "rules": {self.followed: muted}}
        self.client.put(f"/v1/patients/{self.name}/monitoring", json=own).raise_for_status()
        self.is_muted = True
        self.own_stay = max(time for time in self.times if self.stay_of(time) == len(self.discharges))
        self.check("muting")

    @precondition(lambda self: self.is_muted)
    @rule()
    def let_muting_expire(self):
        with self.client.app.state.database.write() as session:
            session.execute(update(PatientRow).filter_by(id=self.name).values(muted_until=now() - timedelta(minutes=1)))
        self.is_muted = False
        self.ward.look_again(0, self.name)
        self.check("time")

    @property
    def usable(self):
        return self.followed == "local" or self.production == "usable"

    @rule(version=st.sampled_from([*VERSIONS, None]))
    def change_the_registry(self, version):
        if version or self.production:
            assert ("SigLasso-Warning" in self.registry(version).headers) == (not self.usable)
            self.check("registry")

    def registry(self, version):
        route, self.production = "/v1/models/haemoglobin/aliases/production", version
        answer = self.client.put(route, json={"version": VERSIONS[version]}) if version else self.client.delete(route)
        return answer.raise_for_status()

    @rule(name=st.sampled_from(["haemoglobin", "local"]))
    def change_the_settings(self, name):
        if name == "local" or self.production == "usable":
            self.follow(name)
            self.check("settings")

    def follow(self, name):
        self.client.put("/v1/site/monitoring", json={"follow": [{"model": name}]}).raise_for_status()
        self.followed = name

    @precondition(lambda self: self.open)
    @rule()
    def restart(self):
        self.service.restart()
        self.ward.client = self.client
        assert self.check("restart") == []
        self.reached.add("restart")

    @invariant()
    def a_critical_result_that_stands_has_an_open_alert_which_shows_it(self):
        hours, value = self.newest
        is_present = hours and self.is_open and min(self.times) < 24 and self.stay_of(hours) == len(self.discharges)
        if value < 7 and is_present and not self.is_muted:
            assert self.open
        if self.open:
            assert f"Measured haemoglobin is {value:g} g/dL, below 7" in self.open["message"]

    @invariant()
    def having_no_model_is_an_alert(self):
        if self.usable or self.is_open:
            assert ("no-model" in self.ward.open_rules()) == (not self.usable)

    def teardown(self):
        self.client.delete(f"/v1/patients/{self.name}").raise_for_status()

        def resolved():
            return {r.json["data"]["id"] for r in self.receiver.requests if r.json["type"] == "alert.resolved"}

        eventually(lambda: self.ever_open <= resolved())


def test_the_guarantees_hold_in_any_sequence(start_app, receiver, model_files, unfit_models):
    service, reached = Service(lambda: start_app(webhook_hosts=[receiver.host])), set()
    try:
        for name, file in [*(("haemoglobin", file) for file in unfit_models.values()), ("local", model_files[0])]:
            service.client.post(f"/v1/models/{name}/versions", content=file).raise_for_status()
        service.client.post("/v1/webhooks", json={"url": receiver.url}).raise_for_status()
        run_state_machine_as_test(
            lambda: Stay(service, receiver, reached),
            settings=settings(
                derandomize=True,
                database=None,
                deadline=None,
                phases=[Phase.generate],
                max_examples=15,
                stateful_step_count=25,
                suppress_health_check=list(HealthCheck),
            ),
        )
    finally:
        service.stop()
    assert reached >= {"cleared", "corrected", "withdrawn", "discharged", "muted", "worse", "restart"}
