import json
import re
import time

MODEL, ALIAS = "/v1/models/haemoglobin", "/v1/models/haemoglobin/aliases/staging"


def operations_of(client):
    paths = client.get("/openapi.json").json()["paths"]
    return {spec["operationId"]: (method, path, spec) for path in paths for method, spec in paths[path].items()}


def send_examples(client, method, path, spec, **known):
    """Send each of an operation's examples as documented. `known` has the ids that only the service can make."""
    values = {item["name"]: item["example"] for item in spec.get("parameters", []) if "example" in item} | known
    query = {item["name"] for item in spec.get("parameters", []) if item["in"] == "query"} & set(values)
    bodies = [{}]
    if "requestBody" in spec:
        media_type, content = next(iter(spec["requestBody"]["content"].items()))
        examples = [example["value"] for example in content.get("examples", {}).values()]
        if "example" in content:
            examples.append(content["example"])
        if "$ref" in content["schema"]:
            schemas = client.get("/openapi.json").json()["components"]["schemas"]
            examples += schemas[content["schema"]["$ref"].rpartition("/")[2]].get("examples", [])
        texts = [example if isinstance(example, str) else json.dumps(example) for example in examples]
        bodies = [{"content": text, "headers": {"Content-Type": media_type}} for text in texts]
    assert bodies, f"{method} {path} has no example"
    for body in bodies:
        answer = client.request(method, path.format(**values), params={key: values[key] for key in query}, **body)
        assert answer.is_success, f"{method} {path}: {answer.text}"
        assert str(answer.status_code) in spec["responses"]
    return answer


def test_every_example_works(settings, start_app, model_files):
    settings.home.mkdir()
    (settings.home / "haemoglobin.json").write_bytes(model_files[0])
    with start_app() as client:
        pending = operations_of(client)

        def run(name, **known):
            return send_examples(client, *pending.pop(name), **known)

        def named(method, path):
            return next(name for name, route in pending.items() if route[0] == method and re.fullmatch(path, route[1]))

        for name in ("predict", "upload_dataset", "change_model", "set_alias", "preview_readings", "set_code_map"):
            run(name)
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
        for name in ("delete_version", "delete_model", "delete_dataset"):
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
        assert all(list(answer["content"]) == ["application/problem+json"] for answer in errors.values())
        if path.startswith("/v1"):
            assert spec["security"]
            assert {"401", "422", "503"} <= set(errors)
            assert "404" in errors or "{" not in path or spec["operationId"] == "load_version"
            assert "413" in errors or "requestBody" not in spec
