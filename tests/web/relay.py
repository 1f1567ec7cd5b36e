"""A reverse proxy on loopback. It strips a path prefix, lets the browser keep the pages' files, and can be cut."""

import socket
import threading
from contextlib import suppress

PREFIX = "/hospital/siglasso"
NO_PREFIX = f" {PREFIX}/".encode(), b" /"
LAST_CHUNK = b"0\r\n\r\n"
KEEP_FILES = b"\r\ncache-control: no-cache\r\n", b"\r\ncache-control: max-age=3600\r\n"


class Relay:
    def __init__(self, port):
        self._port, self._open = port, []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}{PREFIX}/"
        self.state, self._stream = "up", None
        threading.Thread(target=self._accept, daemon=True).start()

    def become(self, state):
        """`up`, `cut`, or `silent`: connected, but passing nothing on."""
        self.state = state
        while state != "silent" and self._open:
            _hang_up(self._open.pop())

    def end_stream(self):
        """Ends the newest event stream in good order, as the service does every few minutes."""
        self._stream.sendall(LAST_CHUNK)
        _hang_up(self._stream)

    def close(self):
        self.become("cut")
        _hang_up(self._listener)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                if self.state == "cut":
                    near.close()
                    continue
                far = socket.create_connection(("127.0.0.1", self._port))
                self._open += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._copy, args=ends, daemon=True).start()

    def _copy(self, source, sink):
        with source, suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            while chunk := source.recv(65536):
                if b"content-type: text/event-stream" in chunk:
                    self._stream = sink
                if self.state == "up":
                    sink.sendall(chunk.replace(*NO_PREFIX, 1).replace(*KEEP_FILES, 1))
        _hang_up(sink)


def _hang_up(end):
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
