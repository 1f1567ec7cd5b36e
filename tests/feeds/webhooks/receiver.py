"""A webhook receiver on loopback."""

import json
import ssl
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

TOKEN = "token-in-the-url"


def eventually(find):
    deadline = time.monotonic() + 30
    while not (found := find()):
        assert time.monotonic() < deadline, "It did not happen."
        time.sleep(0.05)
    return found


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        status = self.server.statuses.pop(0) if self.server.statuses else 200
        request = SimpleNamespace(headers=self.headers, body=body, json=json.loads(body), time=time.monotonic())
        self.server.requests.append(request)
        self.server.answering.wait()
        with suppress(OSError):
            self.send_response(status)
            self.send_header("Location", f"{self.server.url}&redirected")
            self.send_header("Content-Length", str(2**40))  # Never sent, so a sender that read bodies would fail.
            self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def receiving(certificate=None):
    """It answers with `statuses` in turn and then 200, and hangs while `answering` is clear."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.statuses, server.answering = [], [], threading.Event()
        server.host = f"127.0.0.1:{server.server_port}"
        if certificate:
            (tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(*certificate)
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.url = f"{'https' if certificate else 'http'}://{server.host}/alerts?key={TOKEN}"
        server.answering.set()
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server
        finally:
            server.answering.set()
            server.shutdown()
