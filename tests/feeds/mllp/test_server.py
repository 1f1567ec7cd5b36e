"""Against a real server process."""

import ssl
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from hl7.client import MLLPClient

from app.errors import StartupError
from benchmarks.replay_mllp import replay
from siglasso.simulation.ward import simulate_ward
from tests.feeds.mllp.sending import PATIENT, message, parsed, result, values

pytestmark = pytest.mark.slow


def certificate(folder, name):
    """A file with a self-signed certificate and its key."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    signed = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName(name)]), False).sign(key, hashes.SHA256())
    pem, path = serialization.Encoding.PEM, folder / f"{name}.pem"
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(signed.public_bytes(pem) + private)
    return path


def test_workers_share_a_port_and_hear_only_certified_senders(unstarted_server, port, tmp_path):
    own, engine, stranger = (certificate(tmp_path, name) for name in ("service", "engine", "stranger"))
    server = unstarted_server
    server.environment |= {
        "SIGLASSO_MLLP_PORT": str(port),
        "SIGLASSO_MLLP_TLS_CERTIFICATE": str(own),
        "SIGLASSO_MLLP_TLS_CLIENT_CA": str(engine),
    }
    server.start("--workers", "2")

    def send(value, identity=None, tls=True):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(own)
        if identity:
            context.load_cert_chain(identity)
        with MLLPClient("127.0.0.1", port) as client, suppress(ssl.SSLError, ConnectionError):
            if tls:
                client.socket = context.wrap_socket(client.socket, server_hostname="service")
            return client.send_message(message(result(value)))
        return b""

    assert [parsed(send("91", engine))["MSA.1"] for _ in range(8)] == ["AA"] * 8
    assert b"MSA" not in send("92") + send("93", stranger) + send("94", tls=False)
    assert values(server.http) == [9.1]
    deadline = time.monotonic() + 60
    while server.log.count("MLLP: listening") < 2 and time.monotonic() < deadline:
        time.sleep(0.05)
    server.stop()
    assert server.log.count("MLLP: listening") == 2
    assert PATIENT not in server.log and "Traceback" not in server.log


def test_a_bad_certificate_stops_the_start(listen, tmp_path):
    (tmp_path / "bad.pem").write_text("not a certificate")
    with pytest.raises(StartupError, match="PEM"), listen(tls_certificate=tmp_path / "bad.pem"):
        pass


def test_a_replay_with_a_kill_halfway_loses_nothing_and_equals_predict(unstarted_server):
    table = pl.concat(
        pl.DataFrame({"patient_id": f"bed-{number}", "time": hours, "channel": channel, "value": readings})
        for number, series in enumerate(simulate_ward(4, seed=5))
        for channel, (hours, readings) in series.items()
    )
    found = replay(unstarted_server, table, hours_per_message=1)
    assert found["sent"] // 2 <= found["answered_before_kill"] < found["sent"]
    assert found["answers"] == {"AA": found["sent"], "AE": 0, "AR": 0}
    assert found["stored"] == len(table) and found["estimates"] > 400
    assert found["lost_in_kill"] == found["missing_or_extra"] == found["trajectories_that_differ"] == 0
