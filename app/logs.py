"""Logs as lines of JSON. An exception's message can quote a patient's data, so only its type and frames are kept."""

import json
import logging
import logging.config
import threading
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

REQUEST_ID: ContextVar[str | None] = ContextVar("request_id", default=None)
MAX_CAUSES = 5


class JsonFormatter(logging.Formatter):
    """Writes a log record as one line of JSON, with the request's id and without any exception's message."""

    def format(self, record: logging.LogRecord) -> str:
        message = record.getMessage()
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "logger": record.name,
            "process": record.process,
            # Below its first line, asyncio prints the task with its exception's message.
            "message": message.partition("\n")[0] if record.name == "asyncio" else message.strip(),
            **getattr(record, "fields", {}),
        }
        if request_id := REQUEST_ID.get():
            line["request_id"] = request_id
        if record.exc_info and record.exc_info[1]:
            line["exceptions"] = _describe(record.exc_info[1])
        return json.dumps(line)


def log_config() -> dict[str, Any]:
    """The service's logging configuration, for `dictConfig`.

    Other libraries are held to warnings, since below that they log URLs and statements.
    """
    own_handler = {"handlers": ["json"], "propagate": False}
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"json": {"()": f"{__name__}.JsonFormatter"}},
        "handlers": {"json": {"class": "logging.StreamHandler", "formatter": "json"}},
        "root": {"handlers": ["json"], "level": "WARNING"},
        "loggers": {
            "app": {"level": "INFO"},
            "uvicorn": {"propagate": True},
            "uvicorn.error": {"level": "INFO"},
            "uvicorn.access": {"propagate": False},  # It logs URLs.
            "dbos": own_handler,  # Or it adds a plain one.
            "python_multipart": {"level": "CRITICAL"},  # It quotes the bytes that it cannot parse.
        },
    }


def start_logging() -> None:
    """Send this process's logs, Python warnings and threads' failures to standard error as JSON."""
    logging.config.dictConfig(log_config())
    logging.captureWarnings(True)
    threading.excepthook = _log_thread_failure


def _log_thread_failure(failure: threading.ExceptHookArgs) -> None:
    logging.getLogger(__name__).error("A thread failed.", exc_info=failure.exc_value)


def _describe(error: BaseException | None) -> list[dict[str, Any]]:
    """The type, error code and frames of an exception and then of each of its causes, without their messages."""
    chain: list[dict[str, Any]] = []
    while error is not None and len(chain) < MAX_CAUSES:
        codes = (getattr(error, name, None) for name in ("sqlstate", "sqlite_errorname", "errno"))
        frames = traceback.walk_tb(error.__traceback__)
        chain.append(
            {
                "type": f"{type(error).__module__}.{type(error).__qualname__}",
                "code": next((str(code) for code in codes if code), None),
                "frames": [
                    f"{frame.f_globals.get('__name__')}:{line} {frame.f_code.co_name}" for frame, line in frames
                ],
            }
        )
        error = error.exceptions[0] if isinstance(error, BaseExceptionGroup) else error.__cause__ or error.__context__
    return chain
