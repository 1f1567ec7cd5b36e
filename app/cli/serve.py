"""`siglasso serve`, which checks the settings and runs the service."""

import re
import socket
import ssl
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.output import say
from app.errors import StartupError
from app.logs import log_config
from app.tls import server_context

if TYPE_CHECKING:
    from app.access.keys import AdminKey
    from app.settings import Settings

SHUTDOWN_WAIT_SECONDS = 20


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="The number of server processes.")] = 1,
    tls_certificate: Annotated[Path | None, typer.Option(help="A PEM certificate chain, which turns on HTTPS.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="Its unencrypted key, unless that file holds it.")] = None,
    tls_client_ca: Annotated[Path | None, typer.Option(help="Who must have signed each client's certificate.")] = None,
    root_path: Annotated[str, typer.Option(help="The prefix that a proxy strips, such as /siglasso.")] = "",
) -> None:
    """Run the service.

    Settings come from SIGLASSO_* environment variables.
    """
    import uvicorn

    from app.access.keys import obtain_admin_key
    from app.db.migrate import open_database
    from app.settings import read_settings
    from app.training.queue_url import queue_url
    from siglasso.model.warm_up import warm_up

    # Each worker does these again; a fault found here gives one line, where a worker would give a traceback.
    settings = read_settings()
    tls = _tls_options(tls_certificate, tls_key, tls_client_ca)
    if not re.fullmatch(r"(/[A-Za-z0-9._~-]+)*", root_path):
        raise StartupError("Give --root-path with a slash at its start and none at its end, as in /siglasso.")
    with closing(open_database(settings)) as database:
        if settings.run_trainings and settings.queue_database_url:
            queue_url(settings, database)
    check_port(host, port)
    _check_mllp(settings, port)
    say("Preparing the signature kernels, which the first start has to compile.")
    warm_up(settings.engine)
    key = obtain_admin_key(settings)

    address = f"[{host}]" if ":" in host else host
    scheme = "https" if tls else "http"
    say(f"SigLasso Service: open {scheme}://{address}:{port}/ and sign in with the key. The API is described at /docs.")
    say(f"API key: {_describe_key(key)}")
    uvicorn.run(
        "app.main:app",
        host=host,
        port=port,
        workers=workers,
        log_config=log_config(),
        root_path=root_path,
        proxy_headers=False,  # The app reads them, from SIGLASSO_TRUSTED_PROXIES alone.
        server_header=False,
        http="app.http.protocol:ProblemProtocol",
        ws="none",  # No route is a WebSocket, and an attempt at one would be logged with its URL.
        access_log=False,  # URLs hold names that users chose, which may identify a patient.
        timeout_graceful_shutdown=SHUTDOWN_WAIT_SECONDS,
        **tls,
    )


def check_port(host: str, port: int, options: str = "--host and --port") -> int:
    """Return the port if it is free, or for 0 one that the system chooses. A refusal says to check `options`."""
    try:
        with socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET) as trial:
            return int(trial.getsockname()[1])
    except OSError as error:
        # `create_server` raises a copy of the system's error, with the address added to its words.
        cause = (error.__context__ if isinstance(error.__context__, OSError) else error).strerror
        raise StartupError(f"Cannot listen on {host}, port {port}: {cause}. Check {options}.") from None


def _check_mllp(settings: "Settings", http_port: int) -> None:
    """Refuse to start if the MLLP listener's port is taken or its TLS files cannot be used."""
    from app.feeds.mllp.listener import tls_context

    if settings.mllp_port is None:
        return
    if settings.mllp_port == http_port:
        raise StartupError(f"SIGLASSO_MLLP_PORT and --port are both {http_port}. Give each its own.")
    check_port(str(settings.mllp_host), settings.mllp_port, "SIGLASSO_MLLP_HOST and SIGLASSO_MLLP_PORT")
    tls_context(settings)


def _tls_options(certificate: Path | None, key: Path | None, client_ca: Path | None) -> dict[str, Any]:
    """Check the TLS files, and give Uvicorn's arguments for them. With no certificate there are none.

    A key or a client CA without a certificate is refused.
    """
    if certificate is None:
        if key or client_ca:
            raise StartupError("TLS needs --tls-certificate too.")
        return {}
    server_context("TLS", certificate, key, client_ca)
    clients = {"ssl_ca_certs": str(client_ca), "ssl_cert_reqs": ssl.CERT_REQUIRED} if client_ca else {}
    return {"ssl_certfile": certificate, "ssl_keyfile": key, **clients}


def _describe_key(key: "AdminKey") -> str:
    """Where to find the admin key. The key itself is shown only by the start that made it."""
    if key.file is None:
        return "the value of SIGLASSO_API_KEY"
    return f"{key.secret} (kept in {key.file})" if key.is_new else f"in {key.file}"
