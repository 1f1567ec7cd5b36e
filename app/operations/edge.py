"""What wraps the whole application, its handler of failures included: observation, proxies and CORS."""

from collections.abc import Sequence
from typing import Any, cast

from fastapi import FastAPI
from fastapi.routing import APIRoute
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Receive, Scope, Send
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from app.operations.requests import RequestObserver
from app.settings import Settings
from siglasso.notices.python_warnings import WARNING_HEADER


def install_edge(app: FastAPI, routes: Sequence[APIRoute]) -> None:
    """Wrap the whole app in the request observer and in the handling of proxies and CORS.

    `add_middleware` would put these inside the handler that answers 500, which would then lack their headers.
    """
    build = app.build_middleware_stack
    app.build_middleware_stack = lambda: RequestObserver(_ProxyAndCorsMiddleware(build()), routes)  # type: ignore[method-assign]


class _ProxyAndCorsMiddleware:
    """Applies the settings for proxies and CORS. It reads them at the first request, once the app has started."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._wrapped: ASGIApp | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
            return
        self._wrapped = self._wrapped or _with_proxies_and_cors(self._app, scope["app"].state.settings)
        await self._wrapped(scope, receive, send)


def _with_proxies_and_cors(app: ASGIApp, settings: Settings) -> ASGIApp:
    if settings.cors_origins:
        app = CORSMiddleware(
            app,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "POST", "PUT", "PATCH", "DELETE"],
            allow_headers=["Authorization", "Content-Type", "Last-Event-ID", "X-Request-ID"],
            expose_headers=["Content-Disposition", "Location", "Retry-After", "X-Request-ID", WARNING_HEADER],
        )
    if settings.trusted_proxies:
        app = cast(ASGIApp, ProxyHeadersMiddleware(cast(Any, app), list(map(str, settings.trusted_proxies))))
    return app
