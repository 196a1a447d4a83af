"""The server of a drill or of the workbench."""

from __future__ import annotations

import socket
from collections.abc import Awaitable, Callable

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse

from backfeed.console import guard
from backfeed.scenarios.problems import Place

USUAL_PORT = 8050


def guarded_app(token: str, host: str, most_bytes: int = guard.MOST_BYTES) -> FastAPI:
    app = FastAPI(openapi_url=None)
    app.state.token, app.state.most_bytes = token, most_bytes

    @app.middleware("http")
    async def keep_others_out(request: Request, onward: Callable[[Request], Awaitable[Response]]) -> Response:
        reason = guard.objection(request, host)
        response = JSONResponse({"detail": reason}, 403) if reason else await onward(request)
        for name, value in guard.HEADERS.items():
            response.headers.append(name, value)
        return response

    return app


def listen(host: str, port: int | None) -> socket.socket:
    """With no port given: the usual one or, if that is taken, any that is free."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, USUAL_PORT if port is None else port), family=family)
    except (OSError, OverflowError, TypeError) as error:
        if port is None:
            return listen(host, 0)
        cause = f"nothing can listen on {host}, port {port} ({getattr(error, 'strerror', None) or error})"
        raise Place("option port").error(cause, "Choose another port, or check --host.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer waits 40 ms
    return listener


def make_server(app: FastAPI) -> uvicorn.Server:
    config = uvicorn.Config(
        app, log_level="error", server_header=False, proxy_headers=False, timeout_graceful_shutdown=1
    )
    return uvicorn.Server(config)
