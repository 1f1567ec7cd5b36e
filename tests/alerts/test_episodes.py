from app.ward.update.updater import BatchOutcome
from tests.feeds.webhooks.receiver import eventually
from tests.ward.steps import Ward

HIGH = "measured-below-7"


def test_one_result_is_one_episode_and_one_page_and_is_acknowledged_at_once(start_app, receiver):
    with start_app(webhook_hosts=[receiver.host]) as client:
        kinds = ["episode.raised", "episode.acknowledged", "episode.resolved"]
        client.post("/v1/webhooks", json={"url": receiver.url, "kinds": kinds}).raise_for_status()
        (ward := Ward(client)).send(haemoglobin={1: 6.5}, heart_rate={0: 100})
        (episode,) = ward.episodes()
        assert [alert["priority"] for alert in episode["alerts"]] == ["high", "medium", "low"]
        assert (episode["priority"], episode["message"]) == ("high", ward.alert(HIGH)["message"])
        ward.acknowledge("likely-below-8", note="On my way.")
        assert {(alert["status"], alert["note"]) for alert in ward.alerts()} == {("acknowledged", "On my way.")}
        assert (ward.episodes("active"), len(ward.episodes("acknowledged"))) == ([], 1)
        ward.discharge(0)
        eventually(lambda: len(receiver.requests) == 3)
        assert [(r.json["type"], r.json["data"]["id"]) for r in receiver.requests] == [
            (k, episode["id"]) for k in kinds
        ]
        assert client.get(f"/v1/episodes/{episode['id']}").json() == ward.episodes("resolved")[0]


def test_an_acknowledgement_covers_neither_what_was_not_seen_nor_the_other_category(ward, client):
    ward.send(haemoglobin={5: 7.5})
    (seen,) = ward.episodes()
    ward.send(haemoglobin={3: 6.9, 1: 58})
    route = f"/v1/episodes/{seen['id']}/acknowledge"
    episode = client.post(route, json={"seen": seen["alerted_at"]}).json()
    assert (episode["status"], episode["occasion"], episode["message"]) == (
        "active",
        "worse",
        ward.alert(HIGH)["message"],
    )
    assert ward.acknowledge("measured-below-8")["status"] == "acknowledged"
    assert ward.alert(HIGH)["status"] == "active"
    assert client.post(route).json()["status"] == "acknowledged"
    assert [one["category"] for one in ward.episodes("active")] == ["technical"]
    assert [one["rule"] for one in client.get("/v1/alerts?category=technical").json()["items"]] == ["unusable-result"]
    assert [one["rule"] for one in client.get("/v1/alerts?priority=high").json()["items"]] == [HIGH]


def test_a_high_episode_is_sent_again_as_one_until_it_is_acknowledged(start_app):
    def reminders():
        return [
            (data["patient_id"], data["rule"])
            for _, data in ward.events("alert.raised")
            if data["occasion"] == "reminder"
        ]

    with start_app(remind_after_minutes=0.005) as client:
        ward = Ward(client)
        ward.send("medium", haemoglobin={1: 7.5})
        ward.send(haemoglobin={8: 12, 1: 6.5})
        assert [alert["priority"] for alert in ward.alerts()].count("high") == 2
        eventually(lambda: len(reminders()) >= 2)
        ward.acknowledge(HIGH)
        sent = reminders()
        ward.look_again(1)
        assert (reminders(), set(sent)) == (sent, {("7", HIGH)})
        assert [data["occasion"] for _, data in ward.events("episode.raised")].count("reminder") == len(sent)


def test_the_ward_is_in_order_of_priority(ward):
    ward.send("calm", haemoglobin={1: 12})
    ward.send("medium", haemoglobin={1: 7.1})
    ward.send("high", haemoglobin={8: 14, 1: 10.5})
    assert [entry["patient_id"] for entry in ward.entries()] == ["high", "medium", "calm"]


def test_the_answer_to_an_acknowledgement_shows_a_worse_result_that_was_still_waiting(ward, client, monkeypatch):
    ward.send(haemoglobin={5: 7.5})
    (seen,) = ward.episodes()
    updater = client.app.state.live_ward.updater
    update_due = updater.update_due
    monkeypatch.setattr(
        updater, "update_due", lambda wanted: update_due(wanted) if wanted else BatchOutcome(False, False)
    )
    ward.send(haemoglobin={3: 6.1})
    episode = client.post(f"/v1/episodes/{seen['id']}/acknowledge", json={"seen": seen["alerted_at"]}).json()
    assert (episode["status"], episode["priority"]) == ("active", "high")
