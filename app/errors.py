"""The failures that only a service has. Each docstring appears in OpenAPI."""

from siglasso.errors import RefusalError
from siglasso.notices import Notice


class UnauthenticatedError(RefusalError):
    """The API key is missing or wrong."""

    usual_code = "unauthenticated"


class ForbiddenError(RefusalError):
    """The key lacks the scope that this route needs."""

    usual_code = "forbidden"


class RateLimitedError(RefusalError):
    """The caller is past its rate limit; try again after Retry-After seconds."""

    usual_code = "rate_limited"

    def __init__(self, detail: Notice | str, retry_after_seconds: int) -> None:
        super().__init__(detail)
        self.retry_after_seconds = retry_after_seconds


class NotFoundError(RefusalError):
    """Something that the request names does not exist."""

    usual_code = "not_found"


class StalledError(RefusalError):
    """The body stopped arriving."""

    usual_code = "stalled"


class ConflictError(RefusalError):
    """The present state does not allow this."""

    usual_code = "conflict"


class UnavailableError(RefusalError):
    """The database cannot be used at present; try again."""

    usual_code = "unavailable"


class StartupError(RefusalError):
    """The service cannot start with these settings or this database."""

    usual_code = "cannot_start"
