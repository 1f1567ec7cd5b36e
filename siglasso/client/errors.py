"""What the client raises."""

from siglasso.errors import NoticeError
from siglasso.notices import Notice


class ClientError(NoticeError):
    """A call to the service was refused, or could not be made. `detail` gives the cause and the remedy.

    `status` is the HTTP status, or None if there was no answer. Decide by `code`, which is the service's own for a
    refusal, or `text_only` if an older service sent none. `notice` holds the values that `detail` is made of.
    """

    usual_code = "client_error"

    def __init__(self, detail: Notice | str, status: int | None = None) -> None:
        super().__init__(detail)
        self.status = status


class NoServiceError(ClientError):
    """Nothing answered, or no service has left its key here."""

    usual_code = "no_service"
