"""The routes of the console, and the server that carries them."""

from __future__ import annotations

import secrets
import socket
from collections.abc import Awaitable, Callable
from typing import Annotated, Any

import uvicorn
from fastapi import Depends, FastAPI, HTTPException, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse

from backfeed.console import guard
from backfeed.console.session import Session
from backfeed.scenarios.problems import InputError, Place

USUAL_PORT = 8050
Body = Annotated[dict[str, Any], Depends(guard.json_body)]


def make_app(session: Session, token: str, host: str) -> FastAPI:
    app, page = FastAPI(openapi_url=None), session.console.page()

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
        return JSONResponse({"detail": text[:600]}, 422)

    def instructor(request: Request) -> None:
        if not secrets.compare_digest(request.headers.get("authorization", "").encode(), f"Bearer {token}".encode()):
            raise HTTPException(401, "This needs the instructor's token. Use the address that the server printed last.")

    @app.get("/")
    def console() -> Response:
        return HTMLResponse(page)

    @app.get("/{name}.html")
    def result_page(name: str) -> Response:
        if name not in ("debrief", "report") or not session.is_debriefed:
            raise HTTPException(404, "There is no such page, or the drill is not finished.")
        return HTMLResponse((session.folder / f"{name}.html").read_bytes())

    @app.get("/api/state")
    def state(stamp: str = "") -> Response:
        return JSONResponse(session.state(stamp))

    @app.post("/api/act", status_code=204)
    def act(values: Body) -> None:
        session.act(values)

    @app.post("/api/preview")
    def preview(values: Body) -> Response:
        return JSONResponse(session.preview(values))

    @app.post("/api/clock", status_code=204)
    def clock(values: Body) -> None:
        session.set_clock(values)

    @app.post("/api/hint", status_code=204)
    def hint(values: Body) -> None:
        session.ask_for_hint()

    @app.post("/api/finish", status_code=204)
    def finish(values: Body) -> None:
        session.finish()

    @app.post("/api/instructor", status_code=204, dependencies=[Depends(instructor)])
    def intervene(values: Body) -> None:
        session.intervene(values)

    return app


def listen(host: str, port: int | None) -> socket.socket:
    """With no port given: the usual one or, if that is taken, any that is free."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, USUAL_PORT if port is None else port), family=family)
    except (OSError, OverflowError, TypeError) as error:
        if port is None:
            return listen(host, 0)
        cause = f"nothing can listen on {host}, port {port} ({getattr(error, 'strerror', None) or error})"
        raise Place("option port").error(cause, "Choose another port, or check --host.") from None


def make_server(app: FastAPI) -> uvicorn.Server:
    config = uvicorn.Config(
        app, log_level="error", server_header=False, proxy_headers=False, timeout_graceful_shutdown=1
    )
    return uvicorn.Server(config)
