"""The HTTP protocol of `siglasso serve`, under which a request that never reaches the app also gets a problem."""

from http import HTTPStatus

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.http.problems import MEDIA_TYPE, UNREADABLE, Problem
from siglasso.notices import as_notice


class ProblemProtocol(HttpToolsProtocol):
    """Uvicorn's HTTP protocol, which answers a request that cannot be parsed with a problem, not plain text."""

    def send_400_response(self, msg: str) -> None:
        status = HTTPStatus.BAD_REQUEST
        refusal = as_notice("invalid_http", UNREADABLE)
        problem = Problem(title=status.phrase, status=status, code=refusal.code, detail=refusal.message, notice=refusal)
        body = problem.model_dump_json()
        head = [f"Content-Type: {MEDIA_TYPE}", f"Content-Length: {len(body)}", "Connection: close"]
        self.transport.write("\r\n".join([f"HTTP/1.1 {status} {status.phrase}", *head, "", body]).encode("ascii"))
        self.transport.close()
