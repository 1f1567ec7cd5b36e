"""Listens, and decides who may connect. Each connection has a thread, so nothing here runs on the event loop."""

import logging
import multiprocessing
import socket
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from ipaddress import ip_address
from typing import Any

from app.access.audit_writer import AuditWriter
from app.errors import StartupError
from app.feeds.mllp.connection import POLL_SECONDS, converse
from app.feeds.mllp.receiver import Peer, Receiver
from app.ingest.reception import Reception
from app.settings import Settings
from app.tls import server_context

logger = logging.getLogger(__name__)

HANDSHAKE_SECONDS = 10
DRAIN_SECONDS = 20
_KEEPALIVE = {"TCP_KEEPIDLE": 60, "TCP_KEEPINTVL": 15, "TCP_KEEPCNT": 4}
"""A sender that vanishes gives up its place after two minutes, on systems that have these options."""


@contextmanager
def run_mllp(settings: Settings, reception: Reception, audit: AuditWriter) -> Iterator[list[threading.Thread]]:
    """Listen for MLLP senders while the block runs, and yield the listening thread, or none if no port is set."""
    if settings.mllp_port is None:
        yield []
        return
    listener = _Listener(settings, Receiver(settings, reception, audit))
    thread = threading.Thread(target=listener.run, name="mllp", daemon=True)
    thread.start()
    logger.info("MLLP: listening on %s, port %d.", settings.mllp_host, settings.mllp_port)
    try:
        yield [thread]
    finally:
        listener.stopping.set()
        thread.join()


class _Listener:
    """Accepts connections, and gives each sender that is allowed a thread of its own."""

    def __init__(self, settings: Settings, receiver: Receiver) -> None:
        self._settings, self._receiver = settings, receiver
        self._tls = tls_context(settings)
        self._socket = _listen(settings)
        self._threads: list[threading.Thread] = []
        self.stopping = threading.Event()

    def run(self) -> None:
        """Accept connections until `stopping` is set, and then give the open ones `DRAIN_SECONDS` to finish."""
        with self._socket:
            while not self.stopping.is_set():
                try:
                    connection, peer = self._socket.accept()
                    self._admit_or_close(connection, peer[0])
                except TimeoutError:
                    continue
                except (OSError, RuntimeError) as error:  # Out of files or threads.
                    logger.error("MLLP: a connection could not be accepted: %s.", error)
                    self.stopping.wait(1)
        deadline = time.monotonic() + DRAIN_SECONDS
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _admit_or_close(self, connection: socket.socket, address: str) -> None:
        """Start a thread for a new connection, or close it if its address is not allowed or too many are open."""
        allowed = self._settings.mllp_allowed_senders
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if allowed and not any(ip_address(address) in network for network in allowed):
            logger.warning("MLLP: refused %s, which is not in SIGLASSO_MLLP_ALLOWED_SENDERS.", address)
        elif len(self._threads) >= self._settings.mllp_max_connections:
            logger.warning("MLLP: refused %s, as SIGLASSO_MLLP_MAX_CONNECTIONS are open.", address)
        else:
            thread = threading.Thread(target=self._serve, args=[connection, address], name="mllp-sender", daemon=True)
            thread.start()
            self._threads.append(thread)
            return
        connection.close()

    def _serve(self, connection: socket.socket, address: str) -> None:
        """Make the TLS handshake, if that is set up, and take the sender's messages until the connection ends."""
        sender = Peer(address)
        try:
            with ExitStack() as stack:
                _set_socket_options(stack.enter_context(connection))
                if self._tls:
                    connection = stack.enter_context(self._tls.wrap_socket(connection, server_side=True))
                    sender = Peer(address, _common_name(connection.getpeercert() or {}))
                converse(connection, sender, self._receiver, self._settings, self.stopping)
        except OSError as error:
            logger.warning("MLLP: the connection from %s failed: %s.", address, error)


def _listen(settings: Settings) -> socket.socket:
    """Open the listening socket, or raise `StartupError`."""
    try:
        listening = socket.create_server(
            (str(settings.mllp_host), settings.mllp_port),
            family=socket.AF_INET6 if settings.mllp_host.version == 6 else socket.AF_INET,
            # Only workers share the port. A lone process holds it, so that a second service cannot take half its feed.
            reuse_port=multiprocessing.parent_process() is not None,
        )
    except (OSError, ValueError) as error:
        raise StartupError(
            f"The MLLP listener cannot start: {error}. Check SIGLASSO_MLLP_HOST and SIGLASSO_MLLP_PORT."
        ) from None
    listening.settimeout(POLL_SECONDS)
    return listening


def tls_context(settings: Settings) -> ssl.SSLContext | None:
    """The listener's TLS context, or None if no certificate is set."""
    if (certificate := settings.mllp_tls_certificate) is None:
        return None
    return server_context("SIGLASSO_MLLP_TLS_*", certificate, settings.mllp_tls_key, settings.mllp_tls_client_ca)


def _set_socket_options(connection: socket.socket) -> None:
    """Bound the handshake's time, send without delay, and probe a silent sender to see whether it is still there."""
    connection.settimeout(HANDSHAKE_SECONDS)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in _KEEPALIVE.items():
        if hasattr(socket, option):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)


def _common_name(certificate: dict[str, Any]) -> str:
    """The common name of a certificate's subject, or "" if it has none."""
    return str(dict(pair for part in certificate.get("subject", ()) for pair in part).get("commonName", ""))
