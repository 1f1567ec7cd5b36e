"""`siglasso demo`, which streams a simulated ward to a temporary service and prints its alerts."""

import os
import secrets
import signal
import subprocess
import sys
import time
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from app.cli import demo_ward
from app.cli.demo_ward import BLEEDER, HISTORY_HOURS, PRESENT_HOUR, REPLAY_SECONDS, DemoReading
from app.cli.output import as_percentage, progress, say, tell
from app.cli.serve import check_port
from app.errors import StartupError
from siglasso.client import Client, ClientError
from siglasso.client.types import WardEntry

HOST = "127.0.0.1"
START_SECONDS = 300
STOP_SECONDS = 10
STATUS_SECONDS = 4
ANNOUNCEMENTS = {
    "haemoglobin": "laboratory result: haemoglobin {} g/dL",
    "red_cells": "transfusion: {:g} mL of red cells",
    "fluids": "fluids: {:g} mL",
}
"""By channel, what is printed when the bleeding patient gets such a reading."""


def demo(
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="By default any that is free.")] = None,
    seconds: Annotated[int | None, typer.Option(min=1, help="End after streaming for this long.")] = None,
) -> None:
    """Watch a simulated ward, where one patient bleeds and is transfused.

    It runs a service of its own in a temporary folder, which is removed at the end. Your settings are ignored.
    """
    port = check_port(HOST, port or 0, "--port")
    key = secrets.token_hex(16)
    with (
        suppress(KeyboardInterrupt),
        _ending_on_signals(),
        TemporaryDirectory(prefix="siglasso-demo-") as folder,
        Client(f"http://{HOST}:{port}", key) as client,
        _service(Path(folder), port, key, client),
    ):
        say(f"Open {client.url}/ and sign in with the key {key}")
        say()
        say(f"All {demo_ward.PATIENTS} patients are simulated, and {BLEEDER} bleeds. This is not a medical device.")
        say(f"The last {PRESENT_HOUR - HISTORY_HOURS} hours are replayed in {REPLAY_SECONDS} seconds. Ctrl-C ends it.")
        say("The bundled model follows results far more than vitals, so expect each alert to come with a result.")
        say()
        _stream(client, seconds)
    tell("The demo has ended, and its data are removed.")


@contextmanager
def _ending_on_signals() -> Iterator[None]:
    """Treat SIGTERM and a closed terminal as Ctrl-C during the block, so that the demo tidies up."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    old_handlers = {number: signal.signal(number, signal.default_int_handler) for number in numbers}
    try:
        yield
    finally:
        for number, handler in old_handlers.items():
            signal.signal(number, handler)


@contextmanager
def _service(folder: Path, port: int, key: str, client: Client) -> Iterator[None]:
    """Run a service in a child process during the block, with its home in `folder`. It waits until that is ready."""
    environment = {name: value for name, value in os.environ.items() if not name.upper().startswith("SIGLASSO_")}
    environment |= {"SIGLASSO_HOME": str(folder / "home"), "SIGLASSO_API_KEY": key}
    log_path = folder / "service.log"
    tell("Starting a service for the demo. The first start compiles its kernels, which can take a minute.")
    with log_path.open("w") as log:
        command = [sys.executable, "-m", "app.cli", "serve", "--port", str(port)]
        process = subprocess.Popen(command, env=environment, cwd=folder, stdout=log, stderr=log)
    try:
        deadline = time.monotonic() + START_SECONDS
        with progress("Starting"):
            while not _is_ready(client):
                if process.poll() is not None or time.monotonic() > deadline:
                    last_line = log_path.read_text(errors="replace").strip().rpartition("\n")[2]
                    raise StartupError(f"The demo's service did not start. Its log ends: {last_line}")
                time.sleep(0.1)
        yield
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired, KeyboardInterrupt):
            process.wait(STOP_SECONDS)
        process.kill()
        process.wait()


def _is_ready(client: Client) -> bool:
    try:
        client.request("GET", "/health/ready")
    except ClientError:
        return False
    return True


def _stream(client: Client, seconds: int | None) -> None:
    """Admit the patients and send the script's readings as they fall due, printing alerts as they open and end.

    It returns when the script ends, or after `seconds`.
    """
    script = demo_ward.script()
    sent_count = 0
    next_status = 0.0
    start, started = datetime.now(UTC), time.monotonic()
    resolution_lines: dict[str, str] = {}  # By the id of each open alert, what to print when it ends.
    admitted = (start - timedelta(hours=PRESENT_HOUR + 1)).isoformat()
    for patient_id, (unit, bed) in demo_ward.BEDS.items():
        client.request("POST", f"/v1/patients/{patient_id}/admit", {"ward": unit, "bed": bed, "time": admitted})
    while sent_count < len(script):
        elapsed = time.monotonic() - started
        due_count = bisect_right(script, demo_ward.hour_reached(elapsed), key=lambda reading: reading.hour)
        if due_count > sent_count:
            client.send_readings(demo_ward.as_csv(script[sent_count:due_count], start))
        for reading in script[sent_count:due_count]:
            if reading.patient_id == BLEEDER and reading.channel in ANNOUNCEMENTS and reading.hour > HISTORY_HOURS:
                say(f"{reading.patient_id}  {ANNOUNCEMENTS[reading.channel].format(reading.value)}")
        sent_count = due_count
        entries = client.ward()
        open_alerts = {alert["id"] for entry in entries for alert in entry["alerts"]}
        for alert_id in sorted(resolution_lines.keys() - open_alerts):
            say(resolution_lines.pop(alert_id))
        for entry in entries:
            if entry["patient_id"] == BLEEDER and next_status <= elapsed < REPLAY_SECONDS:
                say(_status(entry, script[:sent_count]))
                next_status = elapsed + STATUS_SECONDS
            for alert in entry["alerts"]:
                if alert["id"] not in resolution_lines:
                    resolution_lines[alert["id"]] = f"{entry['patient_id']}  resolved: {alert['rule']}"
                    say(f"{entry['patient_id']}  ALERT {alert['rule']}: {alert['message']}")
        if elapsed >= next_status and elapsed >= REPLAY_SECONDS:
            say(f"The replay is over, and readings now come in real time. The ward is at {client.url}/")
            next_status = float("inf")
        if seconds and elapsed >= seconds:
            return
        time.sleep(0.5)


def _status(entry: WardEntry, sent: list[DemoReading]) -> str:
    """One line with the bleeding patient's latest vitals and estimate."""
    latest = {reading.channel: reading.value for reading in sent if reading.patient_id == BLEEDER}
    vitals = f"pulse {latest['heart_rate']:3.0f}  BP {latest['systolic_bp']:3.0f}/{latest['diastolic_bp']:.0f}"
    if (current := entry["current"]) is None:
        return f"{BLEEDER}  {vitals}  no estimate: {entry['problem']}"
    estimate = f"{current['estimate']:.1f} {current['unit']} ({current['lower']:.1f} to {current['upper']:.1f})"
    chances = (f"under {level}: {as_percentage(chance)}" for level, chance in current["probability_below"].items())
    return "  ".join([BLEEDER, vitals, f"estimate {estimate}", *chances])
