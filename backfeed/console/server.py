"""The app that carries a drill's routes."""

from __future__ import annotations

from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse

from backfeed.console.classroom import Classroom
from backfeed.console.routes import class_routes, game_routes
from backfeed.console.serving import guarded_app
from backfeed.console.session import Session
from backfeed.console.wording import in_page_words
from backfeed.reports.drill.pages import missing_page
from backfeed.scenarios.problems import InputError, Place


def make_app(drill: Session | Classroom, token: str, host: str) -> FastAPI:
    app = guarded_app(token, host)
    app.state.drill = drill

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
