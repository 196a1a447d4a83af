"""The workbench's routes. They are no public interface: programs use Python or the command line."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse

from backfeed.console import guard
from backfeed.console.serving import guarded_app
from backfeed.reports.workbench.answers import as_json
from backfeed.reports.workbench.page import missing_page, workbench_page
from backfeed.reports.workbench.selection import Filter, element_view, selected
from backfeed.scenarios.problems import InputError
from backfeed.simulator.drill.actions import checked
from backfeed.workbench import uploads
from backfeed.workbench.bench import Asked, Bench
from backfeed.workbench.changes import Change
from backfeed.workbench.folder import stored_kind
from backfeed.workbench.jobs import Job

HOST, MOST_BYTES, WAIT_S = "127.0.0.1", 2**24, 0.3


@dataclass(frozen=True, kw_only=True)
class Opening:
    name: str
    kind: str = ""


@dataclass(frozen=True, kw_only=True)
class Editing:
    file: str
    stamp: str
    changes: list[Change] = field(default_factory=list)
    go: Literal["undo", "redo"] | None = None


@dataclass(frozen=True, kw_only=True)
class Copying:
    file: str
    name: str
    values: dict[str, Any] = field(default_factory=dict)


async def _bench(request: Request) -> Bench:
    if not guard.has_token(request):
        raise HTTPException(401, "This needs the workbench's token. Use the address that the server printed last.")
    return request.app.state.bench


def _job(bench: Own, number: int) -> Job:
    if number not in bench.jobs.jobs:
        raise HTTPException(404, "There is no such job. The server may have been restarted.")
    return bench.jobs.jobs[number]


Own = Annotated[Bench, Depends(_bench)]
Body = Annotated[dict[str, Any], Depends(guard.json_body)]
Numbered = Annotated[Job, Depends(_job)]
routes = APIRouter()


def make_app(bench: Bench, token: str) -> FastAPI:
    app = guarded_app(token, HOST, MOST_BYTES)
    app.state.bench = bench
    app.include_router(routes)

    @app.exception_handler(InputError)
    def refuse(request: Request, error: InputError) -> Response:
        problems = bench.folder.problems(error)
        return JSONResponse({"detail": problems[0]["text"], "problems": problems}, 422)

    @app.exception_handler(OSError)
    def give_up(request: Request, error: OSError) -> Response:
        return JSONResponse({"detail": bench.folder.plain(f"{error.filename}: {error.strerror}.")}, 422)

    @app.exception_handler(RequestValidationError)
    def not_understood(request: Request, error: Exception) -> Response:
        return JSONResponse({"detail": "The request is not one that the page makes."}, 400)

    @app.exception_handler(404)
    def not_found(request: Request, error: Exception) -> Response:
        if "/api/" in request.url.path:
            return JSONResponse({"detail": getattr(error, "detail", "")}, 404)
        return HTMLResponse(missing_page(), 404)

    return app


def _json(values: Any) -> Response:
    return Response(as_json(values), media_type="application/json")


@routes.get("/")
def page() -> Response:
    return HTMLResponse(workbench_page())


@routes.get("/pages/{given}/{name:path}")
def stored_page(request: Request, given: str, name: str) -> Response:
    """A result's own pages. They are files that anyone may have changed, so their scripts get no rights here."""
    bench: Bench = request.app.state.bench
    if not guard.is_reader_pass(request, given):
        raise HTTPException(404)
    path = bench.folder.path(name)
    bench.jobs.wait_for(bench.folder.name(path.parent))
    if not (path.name in ("report.html", "order.html") and stored_kind(path.parent) and path.is_file()):
        raise HTTPException(404)
    return HTMLResponse(path.read_bytes(), headers={"Content-Security-Policy": "sandbox allow-scripts allow-modals"})


@routes.get("/api/files")
def files(request: Request, bench: Own) -> Response:
    return _json(bench.start_screen() | {"pages": f"pages/{guard.reader_pass(request)}/"})


@routes.post("/api/open")
def open_it(bench: Own, values: Body) -> Response:
    opening = checked(Opening, values)
    return _json({"file": bench.open(opening.name, opening.kind)})


@routes.post("/api/uploads")
def new_upload(bench: Own, values: Body) -> Response:
    return _json({"folder": bench.folder.name(uploads.new_upload(bench.folder, checked(Opening, values).name))})


@routes.post("/api/upload", status_code=204)
async def upload(request: Request, bench: Own, name: str) -> None:
    await uploads.receive(bench.folder, name, request.stream())


@routes.get("/api/scenario")
def scenario(bench: Own, file: str, is_schematic: bool = False) -> Response:
    return _json(bench.view(file, is_schematic))


@routes.get("/api/status")
def status(bench: Own, file: str = "", stamp: str = "") -> Response:
    has_changed = bool(file) and bench.documents.has_changed(bench.folder.path(file), stamp)
    return _json({"has_changed": has_changed, "jobs": [job.shown() for job in bench.jobs.active]})


@routes.get("/api/element")
def element(bench: Own, file: str, kind: Literal["bus", "line"], id: str) -> Response:
    return _json(element_view(bench.documents.get(bench.folder.path(file)).whole()[1], kind, id))


@routes.post("/api/select")
def select(bench: Own, file: str, values: Body) -> Response:
    return _json(selected(bench.documents.get(bench.folder.path(file)).whole()[1], checked(Filter, values)))


@routes.post("/api/edit", status_code=204)
def edit(bench: Own, values: Body) -> None:
    editing = checked(Editing, values)
    if editing.go:
        bench.documents.go(bench.folder.path(editing.file), editing.stamp, editing.go)
    else:
        bench.documents.change(bench.folder.path(editing.file), editing.stamp, editing.changes)


@routes.post("/api/variant")
def variant(bench: Own, values: Body) -> Response:
    copying = checked(Copying, values)
    path = bench.documents.variant(bench.folder.path(copying.file), uploads.safe_stem(copying.name), copying.values)
    return _json({"file": bench.folder.name(path)})


@routes.post("/api/jobs")
def start_job(bench: Own, values: Body) -> Response:
    job, command = bench.start(checked(Asked, values))
    return _json(job.shown() | {"command": command})


@routes.get("/api/jobs/{number:int}")
def job_news(job: Numbered) -> Response:
    """It waits a moment for the answer."""
    job.has_news.wait(WAIT_S)
    return _json(job.shown())


@routes.get("/api/jobs/{number:int}/answer")
def job_answer(job: Numbered) -> Response:
    return Response(job.answer or "null", media_type="application/json")


@routes.post("/api/jobs/{number:int}/stop", status_code=204)
def stop_job(bench: Own, job: Numbered) -> None:
    bench.jobs.stop(job)
