"""A class, through its routes in this process. An operation takes a minute, and a load loses 10 kWh a minute."""

import io
import subprocess
import time
from types import SimpleNamespace

import httpx
import openpyxl
import pytest
from fastapi.testclient import TestClient

import backfeed
from backfeed.console import pace
from backfeed.console.classroom import Classroom
from backfeed.console.server import make_app
from backfeed.reports.drill.summary import common_mistakes
from backfeed.scenarios.model.scenario import Fault
from support.sketch import scenario_of, sketch

TIED = scenario_of(sketch("A-a a~B", {"a": 600}), Fault(line="A-a", at_min=1), locate_min=2)
CLOSE = {"do": "close", "element": "line", "id": "a~B"}
TOKEN = {"authorization": "Bearer secret"}


class School:
    def __init__(self, folder, scenario=TIED, seed=None):
        self.room = Classroom(scenario, folder, seed=seed)
        self.client = TestClient(make_app(self.room, "secret", "127.0.0.1"), "http://127.0.0.1:8050")

    def post(self, address, status=None, headers=None, **values):
        response = self.client.post(address, json=values, headers=headers)
        assert response.status_code == status if status else response.is_success, response.text
        return response.content and response.json()

    def join(self, name, code=""):
        return self.post("/api/join", name=name, team_code=code)["address"]

    def state(self, game):
        return self.client.get(f"{game}api/state").json()

    def overview(self):
        return self.client.get("/api/class", headers=TOKEN).json()

    def skip(self, game, times=1):
        for _ in range(times):
            self.post(f"{game}api/clock", do="skip")

    def finish(self, game):
        self.post(f"{game}api/finish")
        while (state := self.state(game))["busy"]:
            time.sleep(0.02)
        assert state["is_debriefed"], state["trouble"]


@pytest.fixture
def school(tmp_path):
    return School(tmp_path / "class")


@pytest.fixture
def wall(monkeypatch):
    """Real time, which the test moves."""
    wall = SimpleNamespace(now_s=0.0, monotonic=lambda: wall.now_s)
    monkeypatch.setattr(pace, "time", wall)
    return wall


def test_each_has_a_game_of_their_own_and_a_team_shares_one(school):
    ann, bob = school.join("Ann"), school.join("Bob")
    mate = school.join("Cy", school.state(ann)["team"]["code"].lower())
    school.post(f"{mate}api/act", **CLOSE)
    assert [len(school.state(game)["view"]["queue"]) for game in (ann, mate, bob)] == [1, 1, 0]
    assert [[own["by"] for own in game["orders"]] for game in school.overview()["games"]] == [["Cy"], []]
    assert (
        ann.split("/")[2] not in school.client.get(bob).text + str(school.state(bob)) + school.client.get("/class").text
    )
    for values in (
        {"name": " ann "},
        {"name": ""},
        {"name": "Instructor"},
        {"name": "x" * 41},
        {"name": "Di", "team_code": "A"},
    ):
        school.post("/api/join", 422, **values)
    school.post("/game/guess/api/act", 404, **CLOSE)
    for address in ("/api/instructor", "/api/locks", f"{ann}api/instructor", f"{ann}api/locks"):
        school.post(address, 401)
    for address in ("/api/class", "/api/workbook", f"{ann}api/instructor"):
        assert school.client.get(address).status_code == 401


def test_only_the_instructor_sees_hidden_and_scheduled_faults(school):
    ann, bob = school.join("Ann"), school.join("Bob")
    school.skip(ann)
    before = school.state(ann)["view"]
    school.post(f"{ann}api/instructor", headers=TOKEN, do="fault", element="bus", id="a")
    assert school.post("/api/instructor", headers=TOKEN, do="fault", element="source", id="B", at_min=0.5) == {
        "done": 1,
        "refused": ["Ann: minute 0.5 has passed"],
    }
    assert [[(own["kind"], own["id"]) for own in game["secrets"]] for game in school.overview()["games"]] == [
        [("hidden", "A-a"), ("hidden", "a")],
        [("scheduled", "B"), ("scheduled", "A-a")],
    ]
    assert school.state(ann)["view"] | {"time_min": 1} == before
    assert school.state(bob)["view"]["faults"] == []


def test_an_exam_has_no_help_and_its_clock_runs_with_no_page_open(school, wall):
    school.post("/api/locks", headers=TOKEN, locks=["previews", "pausing", "retries"])
    late = school.join("Late")
    wall.now_s = 500
    assert school.state(late)["time_min"] == 0  # until it is begun
    school.post(f"{late}api/clock", do="run", speed=60)
    for route, values in (
        ("hint", {}),
        ("preview", CLOSE),
        ("check", {"steps": [CLOSE]}),
        ("clock", {"do": "pause"}),
        ("retry", {}),
    ):
        assert "has locked" in school.post(f"{late}api/{route}", 422, **values)["detail"]
    wall.now_s = 520
    school.post(f"{late}api/act", **CLOSE)
    assert school.state(late)["view"]["queue"][0]["due_min"] == 21
    school.post(f"{late}api/locks", headers=TOKEN, locks=[])
    school.post(f"{late}api/clock", do="pause")


def test_locking_pausing_starts_a_paused_game_whose_page_is_closed(school, wall):
    school.skip(school.join("Ann"))
    school.post("/api/locks", headers=TOKEN, locks=["pausing"])
    wall.now_s = 60
    assert school.overview()["games"][0]["clock"] == "00:11:00"


def test_a_game_keeps_its_own_locks_when_those_of_the_class_change(school):
    school.post(f"{school.join('Ann')}api/locks", headers=TOKEN, locks=["previews"])
    for locks, expected in ((["retries"], ["previews", "retries"]), ([], ["previews"])):
        school.post("/api/locks", headers=TOKEN, locks=locks)
        assert school.overview()["games"][0]["locks"] == expected


def test_nobody_joins_a_marked_game_and_an_old_token_gives_no_order(school):
    ann = school.join("Ann")
    school.post(f"{ann}api/act", 401, {"authorization": "Bearer old"}, **CLOSE)
    school.finish(ann)
    refused = school.post("/api/join", 422, name="Bob", team_code=school.state(ann)["team"]["code"])
    assert "has finished" in refused["detail"]


def test_a_wrong_address_gets_a_page_that_leads_back(school):
    ann = school.join("Ann")
    for address, home in ((f"{ann}debrief.html", ann), ("/game/typo/", "/"), ("/nowhere", "/")):
        response = school.client.get(address)
        assert response.status_code == 404 and f'<a href="{home}">' in response.text


def test_thinking_time_runs_from_the_last_news_or_order(school, wall):
    ann = school.join("Ann")
    wall.now_s = 100
    school.skip(ann, 2)
    for wall.now_s, verb in ((130, "close"), (134, "open")):
        school.post(f"{ann}api/act", **CLOSE | {"do": verb})
    wall.now_s = 141
    (game,) = school.overview()["games"]
    assert ([own["thought_s"] for own in game["orders"]], game["thinking_s"]) == ([30, 4], 7)


def test_every_attempt_is_kept_and_the_class_is_summed_up(school):
    games = [school.join(name) for name in ("=1+1", "Bob", "Cy")]
    for game, skips in zip(games, (1, 1, 2), strict=True):
        school.skip(game, skips)
        school.post(f"{game}api/act", **CLOSE)
        school.post(f"{game}api/retry", 422, to_min=1)
        school.finish(game)
    school.post(f"{games[0]}api/retry", to_min=1)
    school.skip(games[0])
    school.post(f"{games[0]}api/order", steps=[CLOSE])
    school.finish(games[0])
    seen = school.overview()
    assert [[own["score"] for own in game["marks"]] for game in seen["games"]] == [[0, 100], [0], [100]]
    assert seen["mistakes"] == [{"mistake": "Closed towards a fault that had not been located", "games": 2, "times": 2}]
    assert ["Unsafe" in school.client.get(f"{games[0]}drill/attempts/{k}/debrief.html").text for k in (1, 2)] == [
        True,
        False,
    ]
    for source in (
        io.BytesIO(school.client.get("/api/workbook", headers=TOKEN).content),
        school.room.folder / "class.xlsx",
    ):
        sheet = openpyxl.load_workbook(source)["class"]
        assert ([cell.value for cell in sheet[2]], sheet["B2"].data_type) == (
            [1, "=1+1", "line A-a", "marked", 2, 0, 100, 100],
            "s",
        )


def test_a_seed_gives_each_another_fault_and_a_damaged_game_stops_no_other(tmp_path):
    scenario = backfeed.load_scenario("drill-1-backfeed")
    first = School(tmp_path, scenario, seed=3)
    ann, _ = first.join("Ann"), first.join("Bob")
    again = School(tmp_path, scenario)
    again.join("Cy")
    assert len({game.session.sitting.scenario.faults for game in again.room.games}) == 3
    (tmp_path / "games" / "2" / "players.json").write_text("{")
    again = School(tmp_path, scenario)
    assert (again.state(ann)["team"]["names"], "Game 2 is left out" in again.overview()["notices"][0]) == ("Ann", True)
    with pytest.raises(backfeed.InputError, match="another scenario or seed"):
        School(tmp_path, scenario, seed=4)


def test_an_exam_goes_on_after_a_restart_at_its_own_speed(school, wall, tmp_path):
    school.post("/api/locks", headers=TOKEN, locks=["pausing"])
    school.post(f"{school.join('Ann')}api/clock", do="run", speed=60)
    again = School(tmp_path / "class")
    wall.now_s = 5
    assert again.overview()["games"][0]["clock"] == "00:05:00"


def test_trouble_does_not_start_an_exam(school, wall):
    school.post("/api/locks", headers=TOKEN, locks=["pausing"])
    ann = school.join("Ann")
    school.post("/api/instructor", headers=TOKEN, do="stick", id="a~B", at_min=5)
    school.state(ann)
    wall.now_s = 60
    assert (school.state(ann)["time_min"] < 0.01, school.state(ann)["has_begun"]) == (True, False)


def test_the_instructor_closes_joining_and_removes_a_game(school, tmp_path):
    ann, bob = school.join("Ann"), school.join("Bob")
    for route, values in (("door", {"is_closed": True}), ("remove", {"game": 1})):
        school.post(f"/api/{route}", 401, **values)
        school.post(f"/api/{route}", headers=TOKEN, **values)
    for own in (school, School(tmp_path / "class")):
        assert "closed" in own.post("/api/join", 422, name="Ann again")["detail"]
        assert [own.client.get(f"{game}api/state").status_code for game in (ann, bob)] == [404, 200]


def test_debriefs_are_held_back_from_all_but_the_instructor(school):
    school.post("/api/locks", headers=TOKEN, locks=["debriefs", "retries"])
    school.finish(ann := school.join("Ann"))
    pages = f"{ann}debrief.html", f"{ann}report.html", f"{ann}drill/attempts/1/debrief.html"
    assert [school.client.get(page).status_code for page in pages] == [404] * 3
    school.overview()
    assert [school.client.get(page).status_code for page in pages] == [200] * 3
    school.client.cookies.clear()
    school.post("/api/locks", headers=TOKEN, locks=["retries"])
    assert ".retry { display: none; }" in school.client.get(pages[0]).text


def test_a_class_s_trouble_reaches_latecomers_and_outlasts_a_rewind(school, tmp_path):
    school.skip(ann := school.join("Ann"), 2)
    school.post("/api/instructor", headers=TOKEN, do="stick", id="a~B")
    school.post(f"{ann}api/instructor", headers=TOKEN, do="fault", element="source", id="B", at_min=30)
    assert school.post(f"{ann}api/instructor", headers=TOKEN, do="rewind", to_min=0.5) == {"dropped": 1}
    (again := School(tmp_path / "class")).join("Late")
    assert [[(own["label"], own["element"]) for own in game["secrets"]] for game in again.overview()["games"]] == [
        [("A-a: scheduled fault", "line"), ("a~B: stuck", "line")]
    ] * 2


def test_a_refusal_names_the_page_s_fields(school):
    said = school.post("/api/instructor", 422, headers=TOKEN, do="delay_repair", id="A-a", delay_min=-1)["detail"]
    assert said.startswith("the delay: ") and "delay_min" not in said


def test_objectives_that_differ_only_in_their_figures_are_one_mistake():
    def missed(text):
        return [{"mistakes": [], "objectives": [{"status": "missed", "text": text, "found": ""}]}]

    games = [missed(f"Have {pct}% of the customers who lose supply back within {pct} min") for pct in (45, 60)]
    assert common_mistakes(games) == [("Missed: Have enough customers who lose supply back in time", 2, 2)]


def test_a_class_is_joined_through_the_address_that_it_is_served_on(start):
    arguments = "drill-2-generator", "--class", "--host", "127.0.0.2", "--port", 0
    door = start("backfeed", "drill", *arguments, stdout=subprocess.PIPE, text=True).stdout.readline().split()[-1]
    assert door.startswith("http://127.0.0.2:")
    with httpx.Client(base_url=door, trust_env=False, timeout=60) as client:
        game = client.post("/api/join", json={"name": "Ann"}, headers={"origin": door[:-1]}).json()["address"]
        assert client.get(f"{game}api/state").json()["team"]["names"] == "Ann"
