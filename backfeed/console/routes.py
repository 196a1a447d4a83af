"""The routes of a game and of a class. In a class, a game's routes lie under its player's secret key."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, NamedTuple

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse

from backfeed.api.attempts import attempt_folder
from backfeed.console import guard
from backfeed.console.classroom import INSTRUCTOR, Classroom
from backfeed.console.session import Session
from backfeed.reports.drill.pages import class_page, join_page

WORKBOOK_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
READER, NO_RETRIES = "backfeed-reader", b"<style>.retry { display: none; }</style>"


class Seat(NamedTuple):
    session: Session
    name: str | None = None
    team: dict[str, str] | None = None


async def _only_the_instructor(request: Request) -> None:
    if not guard.has_token(request):
        raise HTTPException(401, "This needs the instructor's token. Use the address that the server printed last.")


async def _seat(request: Request) -> Seat:
    drill, key = request.app.state.drill, request.path_params.get("key", "")
    if "authorization" in request.headers:  # or an instructor's tab from before a restart would play as the trainee
        await _only_the_instructor(request)
    if isinstance(drill, Session):
        return Seat(drill, INSTRUCTOR if guard.has_token(request) else None)
    if not (game := drill.game_of(key)):
        raise HTTPException(404, "There is no game at this address. Ask the instructor for yours.")
    name = INSTRUCTOR if guard.has_token(request) else game.players.names[key]
    return Seat(game.session, name, {"names": game.names, "code": game.players.team_code})


async def _classroom(request: Request) -> Classroom:
    return request.app.state.drill


Body = Annotated[dict[str, Any], Depends(guard.json_body)]
Own = Annotated[Seat, Depends(_seat)]
Class = Annotated[Classroom, Depends(_classroom)]
FOR_THE_INSTRUCTOR = [Depends(_only_the_instructor)]
game_routes, class_routes = APIRouter(), APIRouter()


@game_routes.get("/")
def console(seat: Own) -> Response:
    return HTMLResponse(seat.session.page)


@game_routes.get("/{name}.html")
def result_page(request: Request, seat: Own, name: str) -> Response:
    return _stored_page(request, seat, seat.session.folder, name, seat.session.is_debriefed)


@game_routes.get("/drill/attempts/{number:int}/{name}.html")
def attempt_page(request: Request, seat: Own, number: int, name: str) -> Response:
    folder, count = seat.session.folder, len(seat.session.marks)
    folder = folder if number == count else attempt_folder(folder, number)
    return _stored_page(request, seat, folder, name, 0 < number <= count)


def _stored_page(request: Request, seat: Seat, folder: Path, name: str, is_marked: bool) -> Response:
    if name not in ("debrief", "report", "order") or not is_marked or not (folder / f"{name}.html").is_file():
        raise HTTPException(404, "There is no such page, or the drill is not finished.")
    may_read = guard.is_reader_pass(request, request.cookies.get(READER, ""))
    if "debriefs" in seat.session.locks and not may_read:
        raise HTTPException(404, "The instructor is holding the debriefs back.")
    return HTMLResponse((folder / f"{name}.html").read_bytes() + NO_RETRIES * ("retries" in seat.session.locks))


def _for_the_instructor(request: Request, values: dict[str, Any]) -> Response:
    """A cookie lets this browser read the debriefs that are held back."""
    response = JSONResponse(values)
    response.set_cookie(READER, guard.reader_pass(request), httponly=True, samesite="strict")
    return response


@game_routes.get("/api/state")
def state(seat: Own, stamp: str = "") -> Response:
    return JSONResponse(seat.session.state(stamp) | {"team": seat.team})


@game_routes.post("/api/act", status_code=204)
def act(seat: Own, values: Body) -> None:
    seat.session.act(values, seat.name)


@game_routes.post("/api/preview")
def preview(seat: Own, values: Body) -> Response:
    return JSONResponse(seat.session.preview(values))


@game_routes.post("/api/check")
def check_order(seat: Own, values: Body) -> Response:
    return JSONResponse(seat.session.check_order(values))


@game_routes.post("/api/order", status_code=204)
def carry_out(seat: Own, values: Body) -> None:
    seat.session.carry_out(values, seat.name)


@game_routes.post("/api/clock", status_code=204)
def clock(seat: Own, values: Body) -> None:
    seat.session.set_clock(values)


@game_routes.post("/api/hint", status_code=204)
def hint(seat: Own, values: Body) -> None:
    seat.session.ask_for_hint()


@game_routes.post("/api/finish", status_code=204)
def finish(seat: Own, values: Body) -> None:
    seat.session.finish()


@game_routes.post("/api/retry", status_code=204)
def retry(seat: Own, values: Body) -> None:
    seat.session.retry(values)


@game_routes.get("/api/instructor", dependencies=FOR_THE_INSTRUCTOR)
def oversight(request: Request, seat: Own) -> Response:
    return _for_the_instructor(request, seat.session.oversight())


@game_routes.post("/api/instructor", status_code=204, dependencies=FOR_THE_INSTRUCTOR)
def intervene(seat: Own, values: Body) -> Response:
    dropped = seat.session.intervene(values)
    return JSONResponse({"dropped": dropped}) if dropped else Response(status_code=204)


@game_routes.post("/api/locks", status_code=204, dependencies=FOR_THE_INSTRUCTOR)
def set_locks(seat: Own, values: Body) -> None:
    seat.session.set_locks(values)


@class_routes.get("/")
def door(classroom: Class) -> Response:
    return HTMLResponse(join_page(classroom.scenario))


@class_routes.post("/api/join")
def join(classroom: Class, values: Body) -> Response:
    return JSONResponse({"address": f"/game/{classroom.join(values)}/"})


@class_routes.get("/class")
def instructors_page(classroom: Class) -> Response:
    return HTMLResponse(class_page(classroom.scenario))


@class_routes.get("/api/class", dependencies=FOR_THE_INSTRUCTOR)
def overview(request: Request, classroom: Class) -> Response:
    return _for_the_instructor(request, classroom.overview())


@class_routes.post("/api/door", status_code=204, dependencies=FOR_THE_INSTRUCTOR)
def set_door(classroom: Class, values: Body) -> None:
    classroom.set_door(values)


@class_routes.post("/api/remove", status_code=204, dependencies=FOR_THE_INSTRUCTOR)
def remove_game(classroom: Class, values: Body) -> None:
    classroom.remove(values)


@class_routes.get("/api/workbook", dependencies=FOR_THE_INSTRUCTOR)
def workbook(classroom: Class) -> Response:
    return Response(classroom.workbook(), media_type=WORKBOOK_TYPE)


@class_routes.post("/api/instructor", dependencies=FOR_THE_INSTRUCTOR)
def intervene_for_all(classroom: Class, values: Body) -> Response:
    return JSONResponse(classroom.intervene(values))


@class_routes.post("/api/locks", dependencies=FOR_THE_INSTRUCTOR)
def set_locks_for_all(classroom: Class, values: Body) -> Response:
    return JSONResponse(classroom.set_locks(values))
