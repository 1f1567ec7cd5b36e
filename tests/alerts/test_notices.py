"""The notices beside alerts' texts: their codes and typed values, and what becomes of an earlier release's rows."""

import pytest
from sqlalchemy import event, select

from app.alerts.schemas import Alert, Episode
from app.alerts.tables import AlertRow
from siglasso.notices import Notice
from tests.ward.steps import Ward

LOW, HIGH = "measured-below-8", "measured-below-7"


def typed(notice, value_type, *fields):
    """These fields of each value of one type, in a notice as the API gives it."""
    return [tuple(value[name] for name in fields) for value in Notice.from_json(notice).values_of_type(value_type)]


def without_notices(data):
    """JSON as an earlier release stored it."""
    if isinstance(data, list):
        return [without_notices(item) for item in data]
    if isinstance(data, dict):
        return {key: without_notices(value) for key, value in data.items() if not key.endswith("notice")}
    return data


def change_stored_alerts(client, change):
    client.app.state.live_ward.catch_up()
    with client.app.state.database.write() as session:
        for row in session.scalars(select(AlertRow)):
            row.details = change(row.details)


@pytest.mark.parametrize(("unit", "result", "threshold"), [("g/dL", 7.5, 8), ("g/L", 75, 80), ("mmol/L", 4.65, 4.964)])
def test_an_alert_gives_its_channel_its_time_and_its_levels_in_the_shown_unit(start_app, unit, result, threshold):
    with start_app(haemoglobin_unit=unit) as client:
        ward = Ward(client)
        ward.send(haemoglobin={2: 7.5})
        alert, (episode,), (entry,) = ward.alert(LOW), ward.episodes(), ward.entries()
    notice = alert["notice"]
    assert (notice["code"], notice["message"]) == ("measured_level", alert["message"])
    assert Notice.from_json(notice).worded(lambda _: None) == alert["message"]
    levels = typed(notice, "quantity", "channel", "value", "unit")
    assert levels == [("haemoglobin", result, unit), ("haemoglobin", threshold, unit)]
    assert typed(notice, "channel", "name") == [("haemoglobin",)]
    assert typed(notice, "instant", "time", "text") == [(ward.ago(2), ward.in_words(2))]
    assert episode["notice"] == episode["alerts"][0]["notice"] == entry["alerts"][0]["notice"] == notice
    assert (alert["resolution_notice"], entry["alerts"][0]["resolution_notice"], entry["problem_notice"]) == (None,) * 3


def test_a_haematocrit_keeps_its_own_channel_and_unit(ward):
    ward.send(haematocrit={1: 18})
    levels = typed(ward.alert(HIGH)["notice"], "quantity", "channel", "unit")
    assert levels == [("haemoglobin", "g/dL"), ("haematocrit", "%"), ("haemoglobin", "g/dL")]
    assert "(from a haematocrit of 18%)" in ward.alert(HIGH)["message"]


def test_what_raised_an_alert_and_what_ended_it_are_typed_too(ward):
    ward.send(haemoglobin={5: 7.5})
    ward.alert(LOW)
    ward.send(haemoglobin={3: 7.6})
    assert typed(ward.alert(LOW)["notice"], "instant", "time") == [(ward.ago(3),), (ward.ago(5),)]
    ward.send(haemoglobin={1: 11})
    alert = ward.alert(LOW, "resolved")
    resolution = alert["resolution_notice"]
    assert (resolution["code"], resolution["message"]) == ("alert_resolved", alert["resolution"])
    assert (typed(resolution, "quantity", "value"), typed(resolution, "instant", "time")) == ([(11,)], [(ward.ago(1),)])


def test_an_entry_with_no_estimate_says_why_by_a_code(ward, client):
    client.put("/v1/site/monitoring", json={"follow": []}).raise_for_status()
    ward.send(haemoglobin={1: 12})
    (entry,) = ward.entries()
    problem = entry["problem_notice"]
    assert (problem["code"], problem["message"]) == ("no_followed_model", entry["problem"])


@pytest.mark.parametrize("is_of_earlier_release", [False, True])
def test_an_unchanged_alert_is_neither_written_nor_sent_again(ward, client, is_of_earlier_release):
    ward.set_rules({"name": LOW, "kind": "measured", "below": 8})
    for hours, value in ((5, 7.5), (3, 7.6)):
        ward.send(haemoglobin={hours: value})
        ward.alert(LOW)
    if is_of_earlier_release:
        change_stored_alerts(client, without_notices)
    before, sent, statements = ward.alert(LOW), ward.events("alert"), []
    event.listen(client.app.state.database.engine, "before_cursor_execute", lambda *call: statements.append(call[2]))
    ward.look_again(0.1)
    assert any(sql.startswith("UPDATE patients") for sql in statements)
    assert not any(sql.startswith("UPDATE alerts") for sql in statements)
    assert (ward.alert(LOW), ward.events("alert")) == (before, sent)
    assert before["notice"]["code"] == ("text_only" if is_of_earlier_release else "measured_level")


def test_an_earlier_releases_alert_gets_a_typed_notice_when_its_message_changes(ward, client):
    ward.send(haemoglobin={5: 7.5})
    change_stored_alerts(client, without_notices)
    ward.send(haemoglobin={3: 7.6})
    notice = ward.alert(LOW)["notice"]
    assert (notice["code"], typed(notice, "instant", "time")) == ("measured_level", [(ward.ago(3),)])
    assert notice["message"].endswith(f"The alert was raised by 7.5 g/dL, drawn at {ward.in_words(5)}.")


def test_a_notice_never_says_other_than_the_message_that_an_earlier_release_wrote_over_it(ward, client):
    ward.send(haemoglobin={5: 7.5})
    ward.alert(LOW)
    ward.discharge(1)
    change_stored_alerts(client, lambda details: details | {"message": "Other {words}."})
    notice = ward.alert(LOW, "resolved")["notice"]
    assert (notice["code"], notice["message"]) == ("text_only", "Other {words}.")


def test_an_earlier_releases_events_can_still_be_read_for_sending(ward):
    ward.send(haemoglobin={5: 7.5})
    ward.alert(LOW)
    ward.discharge(1)
    alert = Alert.model_validate(without_notices(ward.events("alert.resolved")[0].data))
    episode = Episode.model_validate(without_notices(ward.events("episode.resolved")[0].data))
    for notice, text in ((alert.notice, alert.message), (episode.notice, episode.message)):
        assert (notice.code, notice.message) == ("text_only", text)
    assert alert.resolution_notice.message == episode.alerts[0].resolution_notice.message == alert.resolution
