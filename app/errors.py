"""The kinds of failure. Each `detail` names the cause, the place and the remedy; each docstring appears in OpenAPI."""

from collections.abc import Iterable

MAX_QUOTED_CHARACTERS = 60
MAX_QUOTED_ITEMS = 20


class ServiceError(Exception):
    """A failure that the user can understand and act on."""

    def __init__(self, detail: str) -> None:
        super().__init__(detail)
        self.detail = detail


class InvalidInputError(ServiceError):
    """The request cannot be used as it is."""


class UnauthenticatedError(ServiceError):
    """The API key is missing or wrong."""


class ForbiddenError(ServiceError):
    """The key lacks the scope that this route needs."""


class RateLimitedError(ServiceError):
    """The caller is past its rate limit; try again after Retry-After seconds."""

    def __init__(self, detail: str, retry_after_seconds: int) -> None:
        super().__init__(detail)
        self.retry_after_seconds = retry_after_seconds


class NotFoundError(ServiceError):
    """Something that the request names does not exist."""


class StalledError(ServiceError):
    """The body stopped arriving."""


class ConflictError(ServiceError):
    """The present state does not allow this."""


class TooLargeError(ServiceError):
    """The request is past a stated limit."""


class UnsupportedFormatError(ServiceError):
    """The body is not in a format that this route reads."""


class UnavailableError(ServiceError):
    """The database cannot be used at present; try again."""


class StartupError(ServiceError):
    """The service cannot start with these settings or this database."""


def quoted(text: str) -> str:
    """A user's text for a message: in quotes, with control characters escaped, and cut short if long."""
    return repr(text if len(text) <= MAX_QUOTED_CHARACTERS else text[:MAX_QUOTED_CHARACTERS] + "…")


def quoted_list(texts: Iterable[str]) -> str:
    items = list(texts)
    more = f" and {len(items) - MAX_QUOTED_ITEMS} more" if len(items) > MAX_QUOTED_ITEMS else ""
    return ", ".join(map(quoted, items[:MAX_QUOTED_ITEMS])) + more or "none"
