"""Request bodies, read within a limit."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from tempfile import SpooledTemporaryFile
from typing import Any, BinaryIO, cast

from fastapi import Request
from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import ClientDisconnect

from app.errors import StalledError, UnavailableError
from siglasso.errors import InvalidInputError, TooLargeError, UnsupportedFormatError
from siglasso.formats.bytes.archives import is_packed
from siglasso.formats.tables.parquet import is_parquet
from siglasso.quoting import quoted

LARGE_BYTES = 8 * 2**20
BINARY_SCHEMA = {"type": "string", "format": "binary"}


def media_type(request: Request) -> str:
    """The request's Content-Type in lower case, without parameters such as its charset."""
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


async def read_body(request: Request, limit: int) -> bytes:
    """Read the whole body into memory, refusing one of more than `limit` bytes."""
    return b"".join([chunk async for chunk in _chunks(request, limit)])


async def read_json_body(request: Request, limit: int) -> bytes:
    """Read the body as `read_body` does, refusing one that is not labelled as JSON. It is not parsed."""
    if media_type(request) != "application/json":
        raise UnsupportedFormatError(
            f"This route reads JSON, but Content-Type is {quoted(media_type(request))}. "
            "Send the header Content-Type: application/json."
        )
    return await read_body(request, limit)


@asynccontextmanager
async def received_file(request: Request, limit: int) -> AsyncIterator[bytes]:
    """Give the block the file that was sent as the raw body, or as the one file of a multipart form.

    One of over `limit` bytes is refused. Only a few large or packed files are let into such blocks at once, so do all
    the work inside it. A large one waits its turn in a temporary file that has no name. A small one that is not packed
    waits for nothing, so no upload can hold a live result up.
    """
    is_form = media_type(request) == "multipart/form-data"
    async with AsyncExitStack() as cleanup:
        if not is_form and int(request.headers.get("content-length", LARGE_BYTES + 1)) <= LARGE_BYTES:
            content = await read_body(request, limit)
        else:
            file = await (_file_of_form if is_form else _file_of_body)(request, limit, cleanup)
            await file.seek(0)
            if (file.size or 0) > LARGE_BYTES:
                await cleanup.enter_async_context(request.app.state.large_uploads)
                yield await file.read()
                return
            content = await file.read()
        if may_unpack_to_any_size(content):
            await cleanup.enter_async_context(request.app.state.large_uploads)
        yield content


def may_unpack_to_any_size(content: bytes) -> bool:
    """Whether a file is compressed or Parquet, so that its size says little of the memory that it needs."""
    return is_packed(content) or is_parquet(content)


async def _file_of_body(request: Request, limit: int, cleanup: AsyncExitStack) -> UploadFile:
    """Receive the raw body into a file that moves to disk once it is large, and that `cleanup` closes."""
    file = UploadFile(cast(BinaryIO, cleanup.enter_context(SpooledTemporaryFile(LARGE_BYTES))), size=0)  # noqa: SIM115
    with _lack_of_space_reported():
        async for chunk in _chunks(request, limit):
            await file.write(chunk)
    return file


async def _file_of_form(request: Request, limit: int, cleanup: AsyncExitStack) -> UploadFile:
    """Receive the one file of a multipart form, which `cleanup` closes. A form with any other field is refused."""
    advice = "Send one file and no other field, as with curl -F file=@PATH, or send the file as the raw body."
    parser = MultiPartParser(request.headers, _chunks(request, limit), max_files=1, max_fields=0)
    parser.spool_max_size = LARGE_BYTES
    try:
        with _lack_of_space_reported():
            form = await parser.parse()
    except (MultiPartException, ValueError) as error:
        raise InvalidInputError(f"The multipart body cannot be read: {str(error).rstrip('.')}. {advice}") from None
    cleanup.push_async_callback(form.close)
    for part in form.values():
        if isinstance(part, UploadFile):
            return part
    raise InvalidInputError(f"The multipart body holds no file. {advice}")


@contextmanager
def _lack_of_space_reported() -> Iterator[None]:
    """Raise a failure to write a temporary file as an `UnavailableError`."""
    try:
        yield
    except OSError as error:
        raise UnavailableError("The temporary folder has no room for the file. Nothing was stored.") from error


def documented_upload(raw_content: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """The `openapi_extra` of a route that calls `received_file`, given its raw media types."""
    form = {"type": "object", "required": ["file"], "properties": {"file": BINARY_SCHEMA}}
    return {"requestBody": {"required": True, "content": raw_content | {"multipart/form-data": {"schema": form}}}}


async def _chunks(request: Request, limit: int) -> AsyncGenerator[bytes, None]:
    """Yield the body as it arrives. Refuse one that passes `limit` bytes, has a Content-Encoding, or stalls."""
    too_large = TooLargeError(f"The body is larger than this route's limit of {limit:,} bytes. Send less at a time.")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    if (encoding := request.headers.get("content-encoding", "identity")).lower() != "identity":
        raise UnsupportedFormatError(f"Content-Encoding {quoted(encoding)} is not read. Send the body uncompressed.")
    timeout = request.app.state.settings.body_timeout_seconds
    stream = request.stream()
    size = 0
    try:
        while True:
            async with asyncio.timeout(timeout):
                chunk = await anext(stream, None)
            if chunk is None:
                return
            size += len(chunk)
            if size > limit:
                raise too_large
            yield chunk
    except TimeoutError:
        raise StalledError(f"No more of the body came for {timeout:g} s. Nothing was stored; send it again.") from None
    except ClientDisconnect:
        raise InvalidInputError("The connection closed before the body ended. Nothing was stored.") from None
