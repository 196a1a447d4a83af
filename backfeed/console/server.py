"""The server that carries a drill's routes."""

from __future__ import annotations

import socket
from collections.abc import Awaitable, Callable

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse

from backfeed.console import guard
from backfeed.console.classroom import Classroom
from backfeed.console.routes import class_routes, game_routes
from backfeed.console.session import Session
from backfeed.console.wording import in_page_words
from backfeed.reports.drill.pages import missing_page
from backfeed.scenarios.problems import InputError, Place

USUAL_PORT = 8050


def make_app(drill: Session | Classroom, token: str, host: str) -> FastAPI:
    app = FastAPI(openapi_url=None)
    app.state.drill, app.state.token = drill, token

    @app.middleware("http")
    async def keep_others_out(request: Request, onward: Callable[[Request], Awaitable[Response]]) -> Response:
        reason = guard.objection(request, host)
        response = JSONResponse({"detail": reason}, 403) if reason else await onward(request)
        response.headers.update(guard.HEADERS)
        return response

    @app.exception_handler(InputError)
    def refuse(request: Request, error: InputError) -> Response:
        def said(place: Place) -> str:
            is_file = str(place.file) not in ("action", "clock")
            return f"{place}: " if is_file else f"{place.where}: " * bool(place.where)

        text = " ".join(f"{said(problem.place)}{problem.cause}. {problem.mend}".strip() for problem in error.problems)
        return JSONResponse({"detail": in_page_words(text)[:600]}, 422)

    @app.exception_handler(404)
    def show_the_way_back(request: Request, error: Exception) -> Response:
        detail = getattr(error, "detail", "")
        if "/api/" in request.url.path:
            return JSONResponse({"detail": detail}, 404)
        key = request.path_params.get("key", "")
        home = f"/game/{key}/" if isinstance(drill, Classroom) and drill.game_of(key) else "/"
        return HTMLResponse(missing_page("" if detail == "Not Found" else detail, home), 404)

    if isinstance(drill, Classroom):
        app.include_router(class_routes)
    app.include_router(game_routes, prefix="/game/{key}" if isinstance(drill, Classroom) else "")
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
