"""`siglasso serve`."""

from typing import Annotated

import typer
import uvicorn
from uvicorn.config import LOGGING_CONFIG

from app.access.keys import AdminKey, obtain_admin_key
from app.db.migrate import open_database
from app.settings import read_settings

SHUTDOWN_WAIT_SECONDS = 20


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="The number of server processes.")] = 1,
) -> None:
    """Run the service. Settings come from SIGLASSO_* environment variables."""
    from app.model.prediction import warm_up  # Here, so that --help does not wait for Numba.

    # Each worker does these again; a fault found here gives one line, where a worker would give a traceback.
    settings = read_settings()
    open_database(settings).close()
    typer.echo("Preparing the signature kernels, which the first start has to compile.")
    warm_up(settings.engine)
    key = obtain_admin_key(settings)

    address = f"[{host}]" if ":" in host else host
    typer.echo(f"SigLasso Service: http://{address}:{port}/docs\nAPI key: {_describe_key(key)}")
    loggers = LOGGING_CONFIG["loggers"] | {"app": {"handlers": ["default"], "level": "INFO", "propagate": False}}
    uvicorn.run(
        "app.main:app",
        host=host,
        port=port,
        workers=workers,
        log_config=LOGGING_CONFIG | {"loggers": loggers},
        access_log=False,  # URLs hold names that users chose, which may identify a patient.
        timeout_graceful_shutdown=SHUTDOWN_WAIT_SECONDS,
    )


def _describe_key(key: AdminKey) -> str:
    if key.file is None:
        return "the value of SIGLASSO_API_KEY"
    return f"{key.secret} (kept in {key.file})" if key.is_new else f"in {key.file}"
