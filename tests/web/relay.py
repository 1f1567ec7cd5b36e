"""A reverse proxy on loopback that strips a path prefix, and whose link can be cut or silenced."""

import socket
import threading
from contextlib import suppress

PREFIX = "/hospital/siglasso"


class Relay:
    def __init__(self, port):
        self._port, self._open = port, []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}{PREFIX}/"
        self.state = "up"
        threading.Thread(target=self._accept, daemon=True).start()

    def become(self, state):
        """`up`, `cut`, or `silent`: connected, but passing nothing on."""
        self.state = state
        while state != "silent" and self._open:
            _hang_up(self._open.pop())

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
            while chunk := source.recv(65536):
                if self.state == "up":
                    sink.sendall(chunk.replace(f" {PREFIX}/".encode(), b" /", 1))
        _hang_up(sink)


def _hang_up(end):
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
