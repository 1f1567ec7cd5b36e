"""`siglasso serve`."""

import re
import ssl
from pathlib import Path
from typing import Annotated, Any

import typer
import uvicorn

from app.access.keys import AdminKey, obtain_admin_key
from app.db.migrate import open_database
from app.errors import StartupError
from app.logs import log_config
from app.settings import read_settings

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
    """Run the service. Settings come from SIGLASSO_* environment variables."""
    from app.model.prediction import warm_up  # Here, so that --help does not wait for Numba.

    # Each worker does these again; a fault found here gives one line, where a worker would give a traceback.
    settings = read_settings()
    tls = _tls_options(tls_certificate, tls_key, tls_client_ca)
    if not re.fullmatch(r"(/[A-Za-z0-9._~-]+)*", root_path):
        raise StartupError("Give --root-path with a slash at its start and none at its end, as in /siglasso.")
    open_database(settings).close()
    typer.echo("Preparing the signature kernels, which the first start has to compile.")
    warm_up(settings.engine)
    key = obtain_admin_key(settings)

    address = f"[{host}]" if ":" in host else host
    scheme = "https" if tls else "http"
    typer.echo(f"SigLasso Service: {scheme}://{address}:{port}/docs\nAPI key: {_describe_key(key)}")
    uvicorn.run(
        "app.main:app",
        host=host,
        port=port,
        workers=workers,
        log_config=log_config(),
        root_path=root_path,
        proxy_headers=False,  # The app reads them, from SIGLASSO_TRUSTED_PROXIES alone.
        server_header=False,
        ws="none",  # No route is a WebSocket, and an attempt at one would be logged with its URL.
        access_log=False,  # URLs hold names that users chose, which may identify a patient.
        timeout_graceful_shutdown=SHUTDOWN_WAIT_SECONDS,
        **tls,
    )


def _tls_options(certificate: Path | None, key: Path | None, client_ca: Path | None) -> dict[str, Any]:
    if certificate is None:
        if key or client_ca:
            raise StartupError("TLS needs --tls-certificate too.")
        return {}
    try:
        trial = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        trial.load_cert_chain(certificate, key, password="")
        if client_ca:
            trial.load_verify_locations(client_ca)
    except OSError as error:
        raise StartupError(
            f"The TLS files cannot be used: {error.strerror}. Give PEM files, with the certificate's unencrypted key."
        ) from None
    clients = {"ssl_ca_certs": str(client_ca), "ssl_cert_reqs": ssl.CERT_REQUIRED} if client_ca else {}
    return {"ssl_certfile": certificate, "ssl_keyfile": key, **clients}


def _describe_key(key: AdminKey) -> str:
    if key.file is None:
        return "the value of SIGLASSO_API_KEY"
    return f"{key.secret} (kept in {key.file})" if key.is_new else f"in {key.file}"
