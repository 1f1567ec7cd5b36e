import json
import re
import time

import pytest

from tests.feeds.mllp.sending import message, result
from tests.feeds.webhooks.receiver import eventually, receiving
from tests.ward.steps import Ward

MODEL, ALIAS = "/v1/models/haemoglobin", "/v1/models/haemoglobin/aliases/staging"


def operations_of(client):
    paths = client.get("/openapi.json").json()["paths"]
    return {spec["operationId"]: (method, path, spec) for path in paths for method, spec in paths[path].items()}


def send_examples(client, method, path, spec, **ids):
    """Send each of an operation's examples as documented. `ids` has the ids that only the service can make."""
    parameters = spec.get("parameters", [])
    values = {item["name"]: item["schema"]["examples"][0] for item in parameters if "examples" in item["schema"]}
    values |= {item["name"]: item["example"] for item in parameters if "example" in item} | ids
    query = {item["name"] for item in parameters if item["in"] == "query"} & set(values)
    bodies = [{}]
    if "requestBody" in spec:
        media_type, content = next(iter(spec["requestBody"]["content"].items()))
        examples = [example["value"] for example in content.get("examples", {}).values()]
        if "example" in content:
            examples.append(content["example"])
        if reference := content["schema"].get("anyOf", [content["schema"]])[0].get("$ref"):
            schemas = client.get("/openapi.json").json()["components"]["schemas"]
            examples += schemas[reference.rpartition("/")[2]].get("examples", [])
        texts = [example if isinstance(example, str) else json.dumps(example) for example in examples]
        bodies = [{"content": text, "headers": {"Content-Type": media_type}} for text in texts]
    assert bodies, f"{method} {path} has no example"
    for body in bodies:
        answer = client.request(method, path.format(**values), params={key: values[key] for key in query}, **body)
        assert answer.is_success, f"{method} {path}: {answer.text}"
        assert str(answer.status_code) in spec["responses"]
    return answer


def run_monitoring_examples(client, run):
    for name in ("set_monitoring", "store", "set_patient_monitoring"):
        run(name)
    ward = Ward(client)
    ward.send("bed-4", haemoglobin={3: 7.4}, heart_rate={0: 100})
    alert_id = ward.alerts()[0]["id"]
    for name in ("get_alert", "acknowledge_alert"):
        run(name, alert_id=alert_id)
    for name in ("get_episode", "acknowledge_episode"):
        run(name, episode_id=ward.episodes()[0]["id"])
    for name in ("get_patient", "get_trajectory", "list_readings", "get_ward", "list_alerts", "list_patients"):
        run(name)
    run("enter_reading")
    for name in ("correct_reading", "withdraw_reading"):
        readings = client.get("/v1/patients/bed-4/readings?charted=true").json()["items"]
        run(name, reading_id=next(reading["id"] for reading in readings if reading["stands"]))
    for name in (
        "replay_rules",
        "make_dataset_of_stays",
        "admit_patient",
        "transfer_patient",
        "cancel_transfer",
        "cancel_admission",
    ):
        run(name)
    for name in ("describe_patient", "discharge_patient", "cancel_discharge"):
        run(name)
    run("rename_patient")
    run("unmerge_patient")
    run("merge_patient")
    run("erase_patient")


def run_feed_examples(client, run):
    client.post("/v1/readings", content=message(result(code="x^^L")))
    message_id = run("list_kept_messages").json()["items"][0]["id"]
    for name in ("get_kept_message", "read_messages_again", "delete_kept_message"):
        run(name, message_id=message_id)


def run_webhook_examples(client, run):
    """Call it with no patient stored, so that nothing is sent to the example's URL."""
    webhook_id = run("create_webhook").json()["id"]
    run("replace_webhook", webhook_id=webhook_id)
    with receiving() as receiver:
        client.put(f"/v1/webhooks/{webhook_id}", json={"url": receiver.url}).raise_for_status()
        run("send_test_event", webhook_id=webhook_id)
        eventually(lambda: receiver.requests)
    for name in ("get_webhook", "list_deliveries", "resend_deliveries", "delete_webhook"):
        run(name, webhook_id=webhook_id)


@pytest.mark.slow
def test_every_example_works(settings, start_app, model_files):
    settings.home.mkdir()
    (settings.home / "haemoglobin.json").write_bytes(model_files[0])
    with start_app(webhook_hosts=["engine.example", "127.0.0.1"]) as client:
        pending = operations_of(client)
        del pending["stream_events"]  # It stays open; tests/events reads it.
        # Only a provider can make their code; see tests/access.
        del pending["begin_sign_in"], pending["finish_sign_in"]

        def run(name, **ids):
            return send_examples(client, *pending.pop(name), **ids)

        def named(method, path):
            return next(name for name, route in pending.items() if route[0] == method and re.fullmatch(path, route[1]))

        for name in ("predict", "upload_dataset", "change_model", "set_alias", "preview_readings", "set_code_map"):
            run(name)
        run("set_profile")
        run("infer")
        run("infer_version")
        run_monitoring_examples(client, run)
        run_webhook_examples(client, run)
        run_feed_examples(client, run)
        run("sign_in")
        run("sign_out")
        run("create_key")
        run("revoke_key")
        start = pending.pop(named("post", "/v1/trainings"))
        training = send_examples(client, *start).json()
        deadline = time.monotonic() + 180
        while training["status"] in ("queued", "running") and time.monotonic() < deadline:
            time.sleep(0.1)
            training = client.get(f"/v1/trainings/{training['id']}").json()
        assert training["status"] == "succeeded", training
        run(named("post", "/v1/trainings/.*/cancel"), training_id=send_examples(client, *start).json()["id"])
        for name in [name for name, route in pending.items() if route[0] == "get"]:
            run(name, training_id=training["id"])

        del pending["load_version"]  # Its body is the file that `artifact` gives.
        artifact = client.get(f"{MODEL}/versions/1/artifact").content
        assert client.post(f"{MODEL}/versions", content=artifact).status_code == 201
        run("evaluate_version")
        run("recalibrate_version")
        client.put(ALIAS, json={"version": 2})
        run("roll_back_alias")
        run("delete_alias")
        client.delete(f"{MODEL}/aliases/production")
        for name in ("delete_version", "delete_model", "delete_dataset", "delete_profile"):
            run(name)
        assert not pending


def test_every_route_is_described_with_its_errors(client):
    document = client.get("/openapi.json")
    assert set(re.findall(r'"\$ref":"#/components/schemas/([^"]+)"', document.text)) <= set(
        document.json()["components"]["schemas"]
    )
    for _, path, spec in operations_of(client).values():
        assert spec["description"]
        errors = {status: answer for status, answer in spec["responses"].items() if status >= "400"}
        ours = ["application/problem+json", "application/fhir+json"]
        shapes = ["application/json"] if path.startswith("/v2") else ours
        assert all(list(answer["content"]) == shapes for answer in errors.values())
        if path.startswith("/v1"):
            assert ("security" in spec) == (path != "/v1/sign-in")
            assert {"401", "422", "503"} <= set(errors)
            assert "404" in errors or "{" not in path or spec["operationId"] == "load_version"
            assert "413" in errors or "requestBody" not in spec
