"""Each way in which an alert could be missed or silenced, and what happens instead."""

import pytest

from app.patients.series.levels import Levels
from app.ward.state.chart import Chart
from app.ward.state.current_estimates import CurrentEstimates
from tests.feeds.webhooks.receiver import eventually
from tests.ward.steps import Ward

PRODUCTION = "/v1/models/haemoglobin/aliases/production"
HIGH = "measured-below-7"
MUTED = {"name": HIGH, "kind": "measured", "below": 7, "enabled": False}


def raised(ward, rule=HIGH):
    return [data for _, data in ward.events("alert.raised") if data["rule"] == rule]


def promote(client, file):
    version = client.post("/v1/models/haemoglobin/versions", content=file).json()["version"]
    return client.put(PRODUCTION, json={"version": version})


def test_clearly_worse_alerts_again_and_the_text_has_both_results(ward):
    ward.send(haemoglobin={5: 6.9})
    ward.acknowledge(HIGH, note="Seen.")
    ward.send(haemoglobin={3: 6.6})
    assert (ward.alert(HIGH)["status"], len(raised(ward))) == ("acknowledged", 1)
    assert "is 6.6 g/dL" in ward.alert(HIGH)["message"]
    ward.send(haemoglobin={1: 3.9})
    alert = ward.alert(HIGH)
    assert alert["message"] == (
        f"Measured haemoglobin is 3.9 g/dL, below 7 g/dL. It was drawn at {ward.in_words(1)}. "
        f"The alert was raised by 6.9 g/dL, drawn at {ward.in_words(5)}."
    )
    assert (alert["status"], alert["occasion"], alert["earlier_acknowledgements"][0]["note"]) == (
        "active",
        "worse",
        "Seen.",
    )
    assert (alert["raised_by"]["value"], alert["latest"]["value"], raised(ward)[1]["id"]) == (6.9, 3.9, alert["id"])


@pytest.mark.parametrize("results", [[5.0, 6.9, 5.2], [5.0, "<5"], [6.9, 6.6, 6.3]])
def test_a_relapse_a_bound_and_a_slow_fall_are_clearly_worse_too(ward, results):
    for place, value in enumerate(results):
        assert len(raised(ward)) == min(place, 1)
        ward.send(haemoglobin={9 - place: value})
    assert len(raised(ward)) == 2


@pytest.mark.parametrize("fault", ["alias", "model", "retrospective", "other"])
def test_with_no_usable_model_results_still_alert_and_so_does_that(ward, client, unfit_models, fault):
    ward.send(haemoglobin={5: 7.5}, heart_rate={0: 90})
    before = {alert["id"] for alert in ward.alerts()}
    answer = promote(client, unfit_models[fault]) if fault in unfit_models else client.delete(PRODUCTION)
    if fault == "model":
        answer = client.delete("/v1/models/haemoglobin")
    assert answer.is_success
    assert "only measurements and vitals alert" in answer.headers["SigLasso-Warning"]
    assert answer.status_code == 204 or answer.json()["warnings"] == [answer.headers["SigLasso-Warning"]]
    ward.send(haemoglobin={1: 4.5})
    assert before < {alert["id"] for alert in ward.alerts()}
    assert (ward.alert(HIGH)["priority"], ward.alert(HIGH)["current"]) == ("high", None)
    assert (ward.alert("no-model")["category"], ward.alert("no-model")["patient_id"]) == ("technical", "")
    (entry,) = [entry for entry in ward.entries() if entry["target"] == "haemoglobin"]
    assert (entry["current"], entry["stale"], entry["last_measurement"]["value"]) == (None, True, 4.5)
    assert {HIGH, "no-model"} <= {alert["rule"] for alert in entry["alerts"]}
    assert client.get("/health/ready").status_code == 200
    if fault != "model":
        assert "SigLasso-Warning" not in client.put(PRODUCTION, json={"version": 1}).headers
        assert ward.alert("no-model", "resolved")["ending"] == "cleared"
        assert [entry["current"]["version"] for entry in ward.entries()] == [1]


def test_alerts_and_own_rules_carry_over_when_the_site_follows_another_name(ward, client, model_files):
    ward.send(haemoglobin={5: 6.5})
    ward.set_own({"name": "own", "kind": "measured", "below": 9}, models=["haemoglobin"])
    before = {alert["id"] for alert in ward.alerts()}
    client.post("/v1/models/local/versions", content=model_files[0]).raise_for_status()
    client.put("/v1/site/monitoring", json={"follow": [{"model": "local"}]}).raise_for_status()
    assert {(alert["id"], alert["model"]) for alert in ward.alerts()} == {(name, "local") for name in before}
    assert "own" in ward.open_rules()


def test_haemoglobin_is_watched_at_a_site_that_follows_no_model(ward, client):
    assert "SigLasso-Warning" not in client.put("/v1/site/monitoring", json={"follow": []}).headers
    ward.send(haemoglobin={1: 4.5})
    assert ward.open_rules() == [HIGH, "measured-below-8"]
    assert ward.entries()[0]["last_measurement"]["value"] == 4.5


def test_settings_under_which_a_critical_result_cannot_alert_are_warned_of_twice(ward, client):
    answer = client.put("/v1/site/monitoring", json={"follow": [{"model": "haemoglobin", "patient_id_prefix": "icu"}]})
    assert "raises no alert" in answer.headers["SigLasso-Warning"]
    assert ward.send(haemoglobin={1: 4.5})["not_alerted"][0]["reason"] == "no rule watches it for this patient"


def test_a_result_that_cannot_be_used_alerts_until_one_can(ward):
    ward.send(haemoglobin={9: 12.6})
    ward.send(haemoglobin={1: 58})
    alert = ward.alert("unusable-result")
    assert alert["category"] == "technical"
    assert f"result of 58, drawn at {ward.in_words(1)}, could not be used" in alert["message"]
    assert [alert["rule"] for alert in ward.entries()[0]["alerts"]] == ["unusable-result"]
    ward.send(haemoglobin={4: 12})
    assert ward.open_rules() == ["unusable-result"]
    ward.send(haemoglobin={1: 5.8})
    assert (ward.alert("unusable-result", "resolved")["ending"], HIGH in ward.open_rules()) == ("cleared", True)


@pytest.mark.parametrize(
    ("obx", "alerts"),
    [
        ("NM|718-7^Hb^LN||5.8|furlongs|||||F", True),
        ("ST|718-7^Hb^LN||clotted||||||F", True),
        ("NM|718-7^Hb^LN||5.8|g/dL|||||Q", True),
        ("NM|718-7^Hb^LN||5.8|g/dL|||||F|||29990101120000+0000", True),
        ("NM|718-7^Hb^LN||58||||||F|||20200101120000+0000", False),
        ("ST|718-7^Hb^LN||pending||||||I", False),
        ("NM|8867-4^Pulse^LN||999||||||F", False),
    ],
)
def test_only_a_fresh_result_of_the_target_counts_as_unusable_even_for_a_new_patient(ward, client, obx, alerts):
    stamp = ward.began.strftime("%Y%m%d%H%M%S+0000")
    message = f"MSH|^~\\&|L|H|||{stamp}||ORU^R01|1|P|2.5\rPID|1||7\rOBR|1||1|X|||{stamp}\rOBX|1|{obx}\r"
    assert client.post("/v1/readings", content=message).json()["skipped_total"] == 1
    assert (ward.open_rules(), len(ward.entries())) == (["unusable-result"] * alerts, alerts)


@pytest.mark.parametrize("hours", [6.2, 23.9])
def test_a_late_critical_result_alerts(ward, hours):
    assert ward.send(haemoglobin={hours: 5.1})["not_alerted"] == []
    assert HIGH in ward.open_rules()


def test_history_pages_nobody_and_the_receipt_says_so(ward):
    receipt = ward.send(haemoglobin={40: 12, 24.1: 5.1})
    assert (ward.events("alert"), receipt["not_alerted_total"], receipt["not_alerted"][0]["value"]) == ([], 1, 5.1)
    assert (
        receipt["warnings"][0] == "1 critical result raised no alert: it was drawn over 24 hours ago, so it is history."
    )
    assert ward.send("8", haemoglobin={30: 5.1}, heart_rate={0: 100})["not_alerted"] == []
    assert ward.alert(HIGH)["patient_id"] == "8"


def test_a_critical_result_that_a_newer_one_has_overtaken_is_told_once(ward):
    ward.send(haemoglobin={1: 9.5})
    ward.state("haemoglobin", 6, 5.1, "preliminary")
    (told,) = raised(ward)
    assert ("is 5.1 g/dL" in told["message"], "A newer measurement is 9.5" in told["message"]) == (True, True)
    assert [kind for kind, _ in ward.events("episode")] == ["episode.raised", "episode.resolved"]
    ward.state("haemoglobin", 6, 5.1)
    assert (len(ward.events("alert.raised")), ward.alerts()) == (1, [])


@pytest.mark.parametrize("is_readmitted", [False, True])
def test_a_result_drawn_before_a_discharge_and_reported_after_it_alerts_until_seen(ward, is_readmitted):
    ward.send(haemoglobin={20: 7.3}, heart_rate={4: 90})
    ward.discharge(2)
    if is_readmitted:
        ward.send(heart_rate={1: 90})
    assert ward.alerts() == []
    ward.send(haemoglobin={3: 5.1})
    assert "That stay has since ended." in ward.alert(HIGH)["message"]
    assert HIGH in [alert["rule"] for alert in ward.entries()[0]["alerts"]]
    ward.look_again(30)
    ward.acknowledge(HIGH)
    ward.look_again(23)
    assert HIGH in ward.open_rules()
    ward.look_again(25)
    assert ward.alert(HIGH, "resolved")["ending"] == "discharged"


ENDINGS = {
    "cleared": lambda ward: ward.send(haemoglobin={0.5: 9}),
    "corrected": lambda ward: ward.state("haemoglobin", 2, 9.2, "corrected", "a"),
    "withdrawn": lambda ward: ward.state("haemoglobin", 2, 6.2, "entered-in-error", "a"),
    "discharged": lambda ward: ward.discharge(1),
    "silence": lambda ward: ward.look_again(80),
    "muted": lambda ward: ward.set_own(MUTED),
    "rule_changed": lambda ward: ward.set_rules({"name": HIGH, "kind": "measured", "below": 6}),
    "rule_removed": lambda ward: ward.set_rules(),
    "erased": lambda ward: ward.client.delete("/v1/patients/7"),
}


def test_each_ending_gives_its_true_reason_to_the_webhooks(start_app, receiver):
    with start_app(webhook_hosts=[receiver.host]) as client:
        client.post("/v1/webhooks", json={"url": receiver.url}).raise_for_status()
        for ending, end in ENDINGS.items():
            client.put("/v1/site/monitoring", json={}).raise_for_status()
            (ward := Ward(client)).send(haemoglobin={9: 7.5}, heart_rate={0: 100})
            ward.state("haemoglobin", 2, 6.2, source="a")
            alert = ward.alert(HIGH)
            end(ward)
            own = "alert.resolved", alert["id"]
            (told,) = eventually(
                lambda own=own: [
                    r.json["data"] for r in receiver.requests if (r.json["type"], r.json["data"]["id"]) == own
                ]
            )
            assert (told["ending"], "cleared" in told["resolution"]) == (ending, ending == "cleared")
            client.delete("/v1/patients/7")


@pytest.mark.parametrize(
    "own", [{"rules": {"haemoglobin": [MUTED, MUTED | {"name": "measured-below-8"}]}}, {"models": []}]
)
def test_own_settings_end_with_the_stay(ward, client, own):
    ward.send(haemoglobin={9: 9}, heart_rate={0: 80})
    assert client.put("/v1/patients/7/monitoring", json=own).json()["muted_until"]
    assert ward.send(haemoglobin={5: 6})["not_alerted"][0]["reason"] == "the patient's own settings mute the rule"
    ward.discharge(4)
    assert ward.send(haemoglobin={1: 5})["not_alerted"] == []
    assert HIGH in ward.open_rules()
    assert client.get("/v1/patients/7").json()["monitoring"] == {"models": None, "rules": {}, "mute_hours": 12}


@pytest.mark.parametrize(
    ("rule", "mutes"),
    [
        (MUTED, True),
        ({"name": HIGH, "kind": "measured", "below": 2}, True),
        ({"name": HIGH, "kind": "stale", "hours": 100}, True),
        ({"name": HIGH, "kind": "measured", "below": 7, "priority": "low"}, True),
        ({"name": HIGH, "kind": "measured", "below": 7.5}, False),
        ({"name": "measured-below-8", "kind": "measured", "below": 7.2}, False),
    ],
)
def test_muting_expires_however_it_is_done_and_other_limits_last(ward, rule, mutes):
    def high():
        return [alert["rule"] for alert in ward.alerts() if alert["priority"] == "high" and alert["rule"] == HIGH]

    ward.send(heart_rate={0: 80})
    assert bool(ward.set_own(rule, mute_hours=2)["muted_until"]) == bool(ward.entries()[0]["muted_until"]) == mutes
    ward.send(haemoglobin={1: 5})
    assert high() == [HIGH] * (not mutes)
    ward.look_again(2.1)
    assert high() == [HIGH]
    assert mutes or ward.alert(rule["name"])["definition"]["below"] == rule["below"]


@pytest.mark.parametrize("part", ["estimate", "levels", "all"])
def test_a_failed_update_is_an_alert_and_nobody_elses_trouble(ward, client, monkeypatch, part):
    broken = {
        "estimate": (CurrentEstimates, "currents_from"),
        "levels": (Levels, "repacked"),
        "all": (Chart, "measurements"),
    }
    owner, name = broken[part]
    sound = getattr(owner, name)

    def fail(self, *arguments):
        patient = getattr(self, "patient_id", None) or getattr(self, "record", self).patient.id
        return sound(self, *arguments) if patient == "8" else 1 / 0

    with monkeypatch.context() as patch:
        patch.setattr(owner, name, fail)
        rows = (f"{patient},{ward.ago(1)},4.5" for patient in "78")
        client.post("/v1/readings", content="\n".join(["patient_id,time,hb", *rows])).raise_for_status()
        failure = eventually(lambda: [alert for alert in ward.alerts() if alert["rule"] == "failed-update"])
        assert [(one["patient_id"], one["priority"]) for one in failure] == [
            ("7", "high" if part == "all" else "medium")
        ]
        assert {one["patient_id"] for one in ward.alerts() if one["rule"] == HIGH} == set(
            "8" if part == "all" else "78"
        )
        assert {entry["patient_id"]: bool(entry["current"]) for entry in ward.entries()} == {"7": False, "8": True}
        counted = [line for line in client.get("/metrics").text.splitlines() if "failed_updates_total{" in line]
        assert sum(float(line.split()[-1]) for line in counted) >= 1
    eventually(lambda: "failed-update" not in ward.open_rules())
    assert ward.open_rules().count(HIGH) == 2


def test_a_feed_that_goes_quiet_is_one_alert_for_the_site(start_app):
    with start_app(quiet_results_hours=1 / 3600) as client:
        ward = Ward(client)
        for patient in "78":
            ward.send(patient, haemoglobin={1: 12}, heart_rate={0: 80})
        eventually(lambda: client.app.state.live_ward.check_site() or ward.alerts())
        (alert,) = ward.alerts()
        assert (alert["rule"], alert["patient_id"], alert["category"]) == ("quiet-results", "", "technical")
        assert ward.acknowledge("quiet-results")["status"] == "acknowledged"
    with start_app() as client:
        client.app.state.live_ward.check_site()
        assert Ward(client).alert("quiet-results", "resolved")["ending"] == "cleared"


@pytest.mark.parametrize(
    ("rule", "mutes"),
    [
        ({"name": HIGH, "kind": "measured", "below": 7, "worse_by": 100}, True),
        ({"name": "shock", "kind": "shock", "above": 99}, True),
        ({"name": "dropped-3", "kind": "drop", "amount": 3}, False),
    ],
)
def test_a_replaced_rule_keeps_its_priority_and_cannot_be_eased_for_good_even_with_no_model(ward, client, rule, mutes):
    client.delete(PRODUCTION).raise_for_status()
    ward.send(haemoglobin={9: 13, 1: 9})
    assert bool(ward.set_own(rule)["muted_until"]) == mutes
    assert ward.alert("dropped-3")["priority"] == "high"


def test_an_alert_of_the_last_stay_does_not_absorb_a_result_of_the_next(ward):
    ward.send(heart_rate={7: 90})
    ward.discharge(5)
    ward.send(haemoglobin={6: 5.1})
    ward.acknowledge(HIGH)
    ward.send(haemoglobin={0: 4.8})
    assert (ward.alert(HIGH)["status"], ward.alert(HIGH, "resolved")["ending"]) == ("active", "discharged")


def test_only_a_correction_is_called_one(ward):
    ward.state("haemoglobin", 9, 13, source="a")
    ward.send(haemoglobin={5: 9.5})
    assert "dropped-3" in ward.open_rules()
    ward.state("haemoglobin", 9, 13, "entered-in-error", "a")
    ward.send(haematocrit={1: 20})
    assert HIGH in ward.open_rules()
    ward.send(haemoglobin={1.1: 8.1})
    endings = {(alert["rule"], alert["ending"]) for alert in ward.alerts("resolved")}
    assert endings >= {("dropped-3", "withdrawn"), (HIGH, "superseded")}


def test_an_earlier_result_for_the_same_time_does_not_stand_in_for_an_unusable_one(ward):
    ward.send(haemoglobin={1: 12.6})
    ward.send(haemoglobin={1: 126})
    assert ward.open_rules() == []
    ward.send(haemoglobin={1: 58})
    assert ward.open_rules() == ["unusable-result"]
