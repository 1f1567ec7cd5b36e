import json

PROFILES, PREVIEW = "/v1/site/profiles", "/v1/readings/preview"
EXPORT = "Bett,Wann,Wert A,Wert B\nb4,03/04/2026 09:00,88,97\n"
COLUMNS = ["Bett=patient_id", "Wann=time", "Wert A=heart_rate", "Wert B=spo2"]
PARIS = {"timezone": "Europe/Paris", "date_order": "dmy", "column": COLUMNS}


def read(client, **query):
    found = client.post(PREVIEW, content=EXPORT, params=query).raise_for_status().json()["readings"]
    return {(reading["time"], reading["channel"]) for reading in found}


def test_a_profile_serves_every_route_under_the_requests_own_options(start_app, model_files, refused):
    with start_app(timezone="Asia/Tokyo") as client:
        client.put(f"{PROFILES}/paris", json={"encoding": "utf-16"}).raise_for_status()
        saved = client.put(f"{PROFILES}/paris", json=PARIS).json()
        assert saved == {"name": "paris", "options": PARIS} == client.get(f"{PROFILES}/paris").json()
        client.put("/v1/site/codes", json={}).raise_for_status()
        assert client.get(PROFILES).json()["items"] == [saved]

        assert read(client, profile="paris") == {("2026-04-03T07:00:00Z", name) for name in ("heart_rate", "spo2")}
        assert read(client, profile="paris", date_order="mdy", column="wert_b=mean_bp") == {
            ("2026-03-04T08:00:00Z", name) for name in ("heart_rate", "mean_bp")
        }
        client.post("/v1/models/hb/versions", content=model_files[0])
        stored, dataset, predicted = (
            client.post(f"/v1/{route}?profile=paris", content=EXPORT).json()
            for route in ("readings", "datasets", "models/hb/predict")
        )
        assert (stored["stored"], dataset["readings"]) == (2, 2)
        assert predicted["patients"][0]["time"] == ["2026-04-03T07:00:00Z"]

        refused(client.post("/v1/readings?profile=pari", content=EXPORT), 422, "no profile 'pari'", "'paris'")
        assert client.post("/v1/readings?profile=pari", content=EXPORT).json()["code"] == "unknown_profile"
        assert client.delete(f"{PROFILES}/paris").status_code == 204
        refused(client.get(f"{PROFILES}/paris"), 404, "no profile 'paris'")
        refused(client.delete(f"{PROFILES}/paris"), 404, "no profile 'paris'")


def test_a_bad_profile_is_refused_and_a_request_never_opens_a_file(client, refused, tmp_path, monkeypatch):
    for options, words in [
        ({"time_zone": "UTC"}, "unknown key 'time_zone'"),
        ({"profile": "other"}, "unknown key 'profile'"),
        ({"timezone": "Mars"}, "'Mars' is not a time zone"),
        ({"column": ["Wann"]}, "HEADER=MEANING"),
        ({"column": {"Wann": "time"}}, "list of texts for 'column'"),
        ({"patient_id": "b4"}, "every file would be that patient's"),
    ]:
        refused(client.put(f"{PROFILES}/bad", json=options), 422, words)
    refused(client.put(f"{PROFILES}/a.json", json=PARIS), 422, "not the name")
    assert client.get(PROFILES).json()["total"] == 0

    monkeypatch.setenv("SIGLASSO_HOME", str(tmp_path))
    (tmp_path / "profiles").mkdir()
    (file := tmp_path / "profiles/paris.json").write_text(json.dumps(PARIS))
    refused(client.post(PREVIEW, content=EXPORT, params={"profile": "paris"}), 422, "no profile 'paris'")
    refused(client.post(PREVIEW, content=EXPORT, params={"profile": str(file)}), 422, "not the name")
