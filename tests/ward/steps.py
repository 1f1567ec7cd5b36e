"""What the monitoring tests send. Times are given in hours before the test began."""

from datetime import UTC, datetime, timedelta

from sqlalchemy import select

from app.events.tables import EventRow

LOINC = {"haemoglobin": ("718-7", "g/dL"), "heart_rate": ("8867-4", "/min"), "mean_bp": ("8478-0", "mm[Hg]")}


class Ward:
    def __init__(self, client):
        self.client, self.began = client, datetime.now(UTC).replace(microsecond=0)

    def ago(self, hours):
        return (self.began - timedelta(hours=hours)).isoformat().replace("+00:00", "Z")

    def in_words(self, hours):
        moment = self.began - timedelta(hours=hours)
        return f"{moment:%H:%M} UTC on {moment.day} {moment:%b}"

    def send(self, patient="7", **series):
        """Each channel is `{hours ago: value}`."""
        rows = [f"{patient},{self.ago(h)},{name},{v}" for name, values in series.items() for h, v in values.items()]
        answer = self.client.post("/v1/readings", content="\n".join(["patient_id,time,channel,value", *rows]))
        assert answer.is_success, answer.text
        return answer.json()

    def observation(self, patient, channel, hours, value, status="final", source=None, issued=0):
        code, unit = LOINC[channel]
        return {
            "resourceType": "Observation",
            "id": source or f"{channel}-{hours}-{value}".replace("_", "-"),
            "status": status,
            "code": {"coding": [{"system": "http://loinc.org", "code": code}]},
            "subject": {"reference": f"Patient/{patient}"},
            "effectiveDateTime": self.ago(hours),
            "issued": self.ago(issued),
            "valueQuantity": {"value": value, "unit": unit},
        }

    def state(self, *arguments, **options):
        self.client.post("/v1/readings", json=self.observation("7", *arguments, **options)).raise_for_status()

    def entries(self):
        return self.client.get("/v1/ward").json()["items"]

    def alerts(self, status="open"):
        return self.client.get("/v1/alerts", params={"status": status}).json()["items"]

    def open_rules(self):
        return sorted(alert["rule"] for alert in self.alerts())

    def alert(self, rule, status="open"):
        (found,) = [alert for alert in self.alerts(status) if alert["rule"] == rule]
        return found

    def episodes(self, status="open"):
        return self.client.get("/v1/episodes", params={"status": status}).json()["items"]

    def acknowledge(self, rule, **said):
        return self.client.post(f"/v1/alerts/{self.alert(rule)['id']}/acknowledge", json=said).raise_for_status().json()

    def discharge(self, hours, patient="7"):
        self.client.post(f"/v1/patients/{patient}/discharge", json={"time": self.ago(hours)}).raise_for_status()

    def set_own(self, *rules, patient="7", **settings):
        body = {"rules": {"haemoglobin": list(rules)} if rules else {}, **settings}
        return self.client.put(f"/v1/patients/{patient}/monitoring", json=body).raise_for_status().json()

    def events(self, kind=""):
        """What has been published, as its kind and data."""
        self.client.app.state.live_ward.catch_up()
        with self.client.app.state.database.read() as session:
            own = select(EventRow.kind, EventRow.data).where(EventRow.kind.startswith(kind))
            return session.execute(own.order_by(EventRow.id)).all()

    def set_rules(self, *rules, **follow):
        body = {"follow": [{"model": "haemoglobin", "rules": list(rules), **follow}]}
        self.client.put("/v1/site/monitoring", json=body).raise_for_status()

    def look_again(self, hours_later, patient="7"):
        live_ward = self.client.app.state.live_ward
        live_ward.catch_up(patient)
        while not live_ward.updater.update_one(patient, self.began + timedelta(hours=hours_later)):
            pass
