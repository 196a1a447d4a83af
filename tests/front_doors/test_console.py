"""The console, played through real clicks against a real server on this machine."""

import subprocess
import threading
from dataclasses import replace

import pytest
from playwright.sync_api import expect

import backfeed
from backfeed.cli.drill_command import _usual_folder
from backfeed.console.classroom import Classroom
from backfeed.console.server import make_app
from backfeed.console.serving import listen, make_server
from backfeed.console.session import Session
from backfeed.optimizer.planner import RestorationPlanner
from backfeed.scenarios.model.surprises import Surprise


class Player:
    def __init__(self, page):
        self.page = page

    def click(self, *selectors):
        for selector in selectors:
            self.page.click(selector)
            self.page.evaluate("desk.turn")

    def operate(self, action, element, name):
        place = """([element, id]) => {
            const box = desk.diagram.svg.getBoundingClientRect();
            const [x, y] = desk.diagram.placeOf(targetOf(element, id));
            return [box.left + x, box.top + y];
        }"""
        self.page.mouse.click(*self.page.evaluate(place, [element, name]))
        self.click(f"#chosen .{action}")

    def skip_to(self, clock):
        while self.page.inner_text("#clock") < clock:
            self.click("#skip")

    def debrief(self):
        self.click("#finish", "#really")
        self.page.click("#debrief", timeout=120_000)
        return int(self.page.inner_text("#score")), self.page.inner_text("#verdict").split()[0]


@pytest.fixture
def visit(browser):
    """Opens a console, and afterwards asserts that its script met no error and asked no other server."""
    page, trouble = browser.new_page(viewport={"width": 1366, "height": 800}), []
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or trouble.append(request.url))

    def open_console(address):
        page.goto(address)
        expect(page.locator("#clock")).not_to_be_empty()
        return Player(page)

    yield open_console
    page.close()
    assert trouble == []


@pytest.fixture
def console(visit, tmp_path):
    servers = []

    def open_drill(scenario, fragment=""):
        listener = listen("127.0.0.1", 0)
        app = make_app(Session(scenario, tmp_path / "out"), "secret", "127.0.0.1")
        servers.append(make_server(app))
        threading.Thread(target=servers[-1].run, args=([listener],), daemon=True).start()
        player = visit(f"http://127.0.0.1:{listener.getsockname()[1]}/{fragment}")
        player.click("#begin")
        return player

    yield open_drill
    for server in servers:
        server.should_exit = True


def generator_drill():
    return backfeed.load_scenario("drill-2-generator")


def test_a_drill_played_well(console, tmp_path):
    player = console(generator_drill())
    player.click("#skip")
    expect(player.page.locator("#out")).to_have_text("150 customers out")
    for operation in (
        ("open", "line", "a1-a2"),
        ("open", "load", "a2"),
        ("close", "line", "tie"),
        ("close", "line", "A-a1"),
    ):
        player.operate(*operation)
    player.skip_to("08:04")
    player.click(".start")
    player.page.fill("#when", "08:34")
    player.operate("close", "load", "a2")
    player.skip_to("10:01")
    player.operate("close", "line", "a1-a2")
    player.operate("open", "line", "tie")
    score, verdict = player.debrief()
    assert (score, verdict) == (100, "Excellent")
    # The answer worked out in the hand6 example.
    assert backfeed.load_result(tmp_path / "out").summary["ens_kwh"] == pytest.approx(381.67, abs=0.01)


def test_a_drill_played_badly(console):
    player = console(generator_drill())
    player.click("#skip")
    player.operate("close", "line", "A-a1")
    expect(player.page.locator("#check")).to_contain_text("closes on to the fault")
    player.click("#confirm", "#skip", "#beginner")
    player.operate("open", "line", "a1-a2")
    player.operate("close", "line", "tie")
    player.skip_to("08:09")
    expect(player.page.locator("#log")).to_contain_text("trip line tie: a lasting overload")
    score, verdict = player.debrief()
    assert (score < 20, verdict) == (True, "Unsafe")
    expect(player.page.locator("#mistakes")).to_contain_text("tripped by a lasting overload")
    expect(player.page.locator("#decisions")).to_contain_text("closed line A-a1")
    expect(player.page.locator("#decisions")).not_to_contain_text("cancelled")
    player.page.on("dialog", lambda dialog: dialog.accept())
    player.page.click("#mistakes .retry")
    expect(player.page.locator("#clock")).to_have_text("08:01:00")
    expect(player.page.locator("#log")).not_to_contain_text("violation")


def test_an_order_is_written_checked_and_carried_out(console):
    player = console(generator_drill())
    page = player.page
    player.click("#skip")
    player.operate("write", "line", "A-a1")
    expect(page.locator("#carry-out")).to_be_disabled()
    player.click("#check-order")
    expect(page.locator("#checked")).to_contain_text("closes on to the fault")
    page.fill("#draft", "open line a1-a2 at 25:99")
    player.click("#check-order")
    expect(page.locator("body")).to_contain_text("Step 1 has no time of day")
    page.fill("#draft", "open line a1-a2\nclose line A-a1 at 08:10")
    player.click("#check-order")
    expect(page.locator("#checked")).to_contain_text("restores 400 kW")
    expect(page.locator("#queue")).to_have_text("None")
    player.click("#carry-out")
    expect(page.locator("#queue")).to_contain_text("Close line A-a1 at 08:10:00")


def test_keys_study_mode_and_a_hint_that_leaves_the_page_live(console, monkeypatch):
    plan, may_plan = RestorationPlanner.__call__, threading.Event()
    monkeypatch.setattr(RestorationPlanner, "__call__", lambda *arguments: may_plan.wait(60) and plan(*arguments))
    player = console(generator_drill())
    page, keys = player.page, player.page.keyboard
    player.click("#study")
    keys.press("Space")
    page.select_option("#speed", "300")
    expect(page.locator("#clock")).to_have_text("08:01:00")  # it stops at the trip
    page.locator("#speed").blur()
    keys.press("h")
    expect(page.locator("#hint")).to_contain_text("thinking")
    keys.type("/a1-a2\no")
    expect(page.locator("#check")).to_contain_text("isolates the fault")
    expect(page.locator("#queue")).to_have_text("None")
    keys.press("Enter")
    expect(page.locator("#queue")).to_contain_text("Open line a1-a2")
    may_plan.set()
    expect(page.locator("#follow")).to_be_visible(timeout=120_000)
    keys.press("d")
    expect(page.locator("#hint")).to_be_hidden()


def test_the_instructor_and_names_that_stay_text(console, awkward):
    player = console(awkward.scenario, "#instructor=secret")
    player.page.get_by_role("button", name="Fault on line </script>").click()
    player.page.fill("#find", "line <b>x</b>")
    player.page.press("#find", "Enter")
    player.page.select_option("#kind", label="Stuck switch")
    player.click("#inject", "#chosen .preview")
    expect(player.page.locator("#secrets")).to_contain_text("<b>x</b> is stuck")
    player.page.select_option("#kind", label="Fault")
    player.page.fill("[name=at_min]", "20")
    player.click("#inject")
    expect(player.page.locator("#diagram")).to_contain_text("<b>x</b>: scheduled fault")
    player.page.on("dialog", lambda dialog: dialog.accept())
    player.click("#rewind")
    expect(player.page.locator("#instructor")).to_contain_text("Rewound to 00:00:00")
    assert player.page.evaluate(
        "[window.broken, [...document.querySelectorAll('b')].some((b) => b.textContent === 'x')]"
    ) == [None, False]


def test_a_killed_server_resumes_the_drill(visit, start):
    def serve():
        process = start("backfeed", "drill", "drill-2-generator", "--port", 0, stdout=subprocess.PIPE, text=True)
        return process, visit(process.stdout.readline().split()[-1])

    process, player = serve()
    player.click("#begin", "#skip")
    player.operate("open", "line", "a1-a2")
    player.operate("close", "line", "A-a1")
    player.click("#skip")
    before = [player.page.inner_text(part) for part in ("#clock", "#out", "#queue", "#log")]
    process.kill()
    expect(player.page.locator("#banner")).to_contain_text("Nothing is lost")
    _, player = serve()
    assert [player.page.inner_text(part) for part in ("#clock", "#out", "#queue", "#log")] == before
    player.click("#skip")
    expect(player.page.locator("#out")).to_have_text("110 customers out")


def test_a_class_outlives_its_server(visit, start, browser):
    def serve(*arguments):
        process = start("backfeed", "drill", *arguments, "--port", 0, stdout=subprocess.PIPE, text=True)
        return process, *(process.stdout.readline().split()[-1] for _ in range(2))

    process, door, _ = serve("drill-2-generator", "--class", "--out", "class")
    page, name = browser.new_page(), "<img src=x onerror=alert(1)>"
    page.goto(door)
    page.fill("#name", name)
    page.click("#join")
    page.wait_for_url("**/game/**")
    game, player = page.url.removeprefix(door), visit(page.url)
    player.click("#begin", "#skip")
    player.operate("open", "line", "a1-a2")
    process.kill()
    _, door, instructor = serve("class")
    page.goto(instructor)
    expect(page.locator("#games")).to_contain_text(f"08:01:00 {name} opened line a1-a2")
    page.check("[value=hints]")
    player = visit(door + game)
    expect(player.page.locator("#queue")).to_contain_text("Open line a1-a2")
    expect(player.page.locator("#ask")).to_be_disabled()
    assert player.debrief()[0] == 0
    expect(page.locator("#mistakes")).to_contain_text("Missed: Have a2 back")
    with page.expect_download() as download:
        page.click("#export")
    assert (download.value.suggested_filename, page.locator("img").count()) == ("class.xlsx", 0)
    page.close()


def test_a_checked_order_is_checked_again_when_the_state_changes(console):
    player = console(generator_drill())
    player.page.fill("#draft", "open line A-a1\nclose line tie")
    player.click("#check-order")
    expect(player.page.locator("#checked")).to_contain_text("Open A-a1 at 08:0")
    player.click("#skip")
    expect(player.page.locator("#check")).to_contain_text("no longer fits")
    expect(player.page.locator("#carry-out")).to_be_disabled()


def test_a_slow_switch_is_warned_of_and_a_stuck_one_is_not_offered(console):
    scenario = backfeed.load_scenario("drill-1-backfeed")
    player = console(replace(scenario, surprises=(Surprise(stuck="Station4-Station5"),)))
    player.skip_to("14:03")
    player.operate("open", "line", "Station6-Station6a")
    expect(player.page.locator("#check")).to_contain_text("This switch takes 30 min")
    player.operate("open", "line", "Station4-Station5")
    player.click("#skip")
    expect(player.page.locator("#chosen")).to_contain_text("This switch is stuck")


def test_a_regulator_is_found_by_its_name(console):
    scenario = backfeed.load_scenario("drill-5-phases")
    player = console(scenario)
    player.page.fill("#find", next(iter(scenario.network.banks)))
    player.page.keyboard.press("Enter")
    expect(player.page.locator("#chosen .neutral")).to_be_visible()


def test_a_second_attempt_outlives_its_server(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    drill = backfeed.Drill(scenario := generator_drill(), folder := _usual_folder(scenario, False, None))
    drill.finish()
    assert _usual_folder(scenario, False, None) != folder
    drill.intervene("retry", to_min=1)
    assert _usual_folder(scenario, False, None) == folder


def test_locks_that_are_ticked_while_the_server_is_busy_all_hold(visit, browser, tmp_path):
    room, listener = Classroom(generator_drill(), tmp_path / "class"), listen("127.0.0.1", 0)
    server = make_server(make_app(room, "secret", "127.0.0.1"))
    threading.Thread(target=server.run, args=([listener],), daemon=True).start()
    page, door = browser.new_page(), f"http://127.0.0.1:{listener.getsockname()[1]}/"
    page.goto(f"{door}class#instructor=secret")
    with room._joining:
        page.check("[value=previews]")
        page.wait_for_timeout(2300)  # for two refreshes
        page.check("[value=hints]")
    page.wait_for_function("() => byId('locks').changedAt < Infinity")
    assert set(room.settings.locks) == {"hints", "previews"}
    exam = visit(f"{door}game/{room.join({'name': 'Ann'})}/").page
    for part in ("#ask", "#check-order", "#briefing [data-unless=hints]"):
        expect(exam.locator(part)).to_be_hidden()
    page.close()
    server.should_exit = True
