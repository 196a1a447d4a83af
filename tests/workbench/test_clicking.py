"""The workbench through real clicks, on a network that is imported first. A remote switch takes half a minute."""

import json
import shlex
import subprocess
import sys

import pytest
from playwright.sync_api import expect

import backfeed

SLOW = {"timeout": 180_000}


class User:
    def __init__(self, page, server):
        self.page, self.server = page, server

    def settle(self):
        self.page.evaluate("async () => { do await bench.turn; while (bench.waiting); await drawing; }")

    def click(self, *selectors):
        for selector in selectors:
            self.page.click(selector)
            self.settle()

    def place(self, kind, name):
        script = """([kind, id]) => {
            const [box, [x, y]] = [map.svg.getBoundingClientRect(), map.placeOf(map.targetOf(kind, id))];
            return [box.left + x, box.top + y];
        }"""
        return self.page.evaluate(script, [kind, name])

    def point(self, kind, name):
        self.page.mouse.click(*self.place(kind, name))
        self.settle()

    def type(self, field, text):
        self.page.fill(f'[name="{field}"]', text)
        self.page.keyboard.press("Enter")
        self.settle()

    def choose(self, field, value):
        self.page.select_option(f'[name="{field}"]', value)
        self.settle()

    def sees(self, selector, text):
        expect(self.page.locator(selector).first).to_contain_text(text, **SLOW)

    def scenario(self, name="ring"):
        return backfeed.load_scenario(self.server.folder / f"{name}.yaml")

    def fault(self, line):
        self.point("line", line)
        self.click("button:text('Fault it')")
        self.type("faults 0 repair_min", "60")


@pytest.fixture
def user(browser, serve, circuit):
    """Who has dropped an OpenDSS script on the page, and given its lines switches. The page must have met no error."""
    page, server, trouble = browser.new_page(viewport={"width": 1280, "height": 800}), serve(), []
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or trouble.append(request.url))
    page.goto(server.address)
    expect(page.locator("#shelves")).to_contain_text("town-substation")
    script = "(text) => { const all = new DataTransfer(); all.items.add(new File([text], 'ring.dss')); return all; }"
    page.dispatch_event("#drop", "drop", {"dataTransfer": page.evaluate_handle(script, circuit)})
    (own := User(page, server)).sees("#banner", "Imported uploads/ring/ring.dss")
    own.click("li:has-text('have no switch') button")
    own.choose("line many switch", "remote")
    own.click("text=Clear")
    yield own
    page.close()
    assert not trouble


def test_from_a_dropped_file_to_a_compared_what_if(user):
    user.sees("#panel", "5 buses, 4 lines, 1,800 kW, 30 customers")
    user.sees("#panel", "the file has no protective device")
    user.fault("ab")
    user.click("#run")
    user.sees(".cards", "35 kWh")  # b and c are back after 1 min, and a after 1.5
    user.sees("#out", "30 customers out")
    user.page.keyboard.press("/")
    user.page.keyboard.type("bus c\n")
    user.sees("#selection", "Out for 1 min")
    user.page.press("#time", "End")
    expect(user.page.locator("#out")).to_have_text("0 customers out")

    user.click("#what-if")
    user.page.keyboard.type("weak\n")
    user.sees("#title", "a variant of ring")
    user.point("line", "tie")
    user.type("line tie max_a", "10")
    user.click("#tab-compare")
    user.sees("#panel table", "lines tie: max_a")
    user.sees("#panel table", "35.0")
    expect(user.page.locator("#other")).to_be_visible()
    assert (user.server.folder / "weak.yaml").read_text() == (
        "format: 1\nextends: ring.yaml\nlines:\n  tie: {max_a: 10}\n"
    )

    user.click("#tab-answer")
    user.sees(".listed", "The rating of line tie")
    shown_kwh = user.server.summary("results/weak")["ens_kwh"]
    assert shown_kwh == pytest.approx(1200 + 10, abs=10)  # b and c wait an hour for the repair
    command = shlex.split(user.page.inner_text(".command"))
    subprocess.run([sys.executable, "-m", *command], cwd=user.server.folder, check=True, capture_output=True)
    assert user.server.summary("results/weak")["ens_kwh"] == shown_kwh


def test_a_network_is_prepared_and_all_of_it_undone(user):
    before = (user.server.folder / "ring.yaml").read_text()
    user.point("bus", "b")
    user.type("bus b priority", "ten")
    user.sees(".said", "'ten' is not a number")
    user.type("bus b priority", "10")
    user.type("bus b name", "<b>Ward</b>: 1")
    user.sees("#selection h2", "Bus b (<b>Ward</b>: 1)")
    user.click(*(f"#selection button:text-is('{own}')" for own in ("generator", "battery", "crew")))
    user.type("generators Generator1 p_max_kw", "750")
    user.click("#selection button:text-is('tie')")
    user.point("bus", "south")
    user.sees("#selection", "b to south")

    (left, y), (right, _) = user.place("bus", "north"), user.place("bus", "b")
    user.page.keyboard.down("Shift")
    user.page.mouse.move(left + 20, y - 12)
    user.page.mouse.down()
    user.page.mouse.move(right - 20, y + 12)
    user.page.mouse.up()
    user.page.keyboard.up("Shift")
    user.sees("#selection h2", "2 lines")
    user.choose("line many switch", "manual")
    user.click("summary:text('Select many')")
    user.choose("filter key", "switch")
    user.type("filter value", "remote")
    user.choose("line many construction", "overhead")

    scenario = user.scenario()
    assert {own.id: (own.switch, own.construction) for own in scenario.network.lines if not own.part_of} == {
        **dict.fromkeys(["head", "ab"], ("manual", None)),
        **dict.fromkeys(["bc", "tie", "tie1"], ("remote", "overhead")),
    }
    assert [(own.bus, own.p_max_kw) for own in scenario.generators] == [("b", 750), ("b", 500)]
    assert (scenario.network.bus("b").priority, scenario.crews[0].depot) == (10, "b")
    for _ in range(9):
        user.click("#undo")
    assert (user.server.folder / "ring.yaml").read_text() == before
    user.page.keyboard.press("Control+y")
    user.settle()
    assert user.scenario().network.bus("b").priority == 10


def test_an_edited_order_is_checked_at_once(user):
    user.fault("ab")
    user.click("#run")
    user.sees(".cards", "35 kWh")
    closing = user.page.locator(".step", has_text="source north").locator("input").get_attribute("name")
    user.type(closing, "25:00")
    user.sees(".said", "Write a time like")
    user.type(closing, "00:11:30")
    user.sees("#verdict", "it is safe. It loses 135 weighted kWh, and the planner's 35")
    user.page.locator(".step", has_text="Open line ab").get_by_title("Remove").click()
    user.sees("#verdict", "it is unsafe")
    user.click("#undo")
    user.sees("#verdict", "it is safe. It loses 135")
    assert user.scenario().faults[0].repair_min == 60
    user.page.reload()
    user.sees(".cards", "35 kWh")
    user.click("text=Go on with yours")
    user.sees("#verdict", "it is safe. It loses 135")
    (user.server.folder / "same.yaml").write_text("format: 1\nextends: ring.yaml\n")
    user.click("#tab-compare")
    user.choose("other", "same.yaml")
    user.sees("#panel table", "ring, your order")
    user.sees("#panel table", "135.0")
    user.sees("#out", "0 against 10")
    (user.server.folder / "same.yaml").write_text("format: 1\nextends: ring.yaml\noperate_min: {remote: 1}\n")
    user.sees("#panel table", "70.0")
    user.click("#tab-answer", "text=Back to the planner's")
    user.sees(".cards", "35 kWh")
    user.click("#tab-ask")
    user.type("faults 0 at_min", "600")
    user.sees("#panel .note", "faults[1]")


def test_work_and_storms_are_asked_for_and_a_change_outside_is_noticed(user):
    user.point("line", "ab")
    user.click("button:text('Book it out')")
    user.type("timing start", "08:00")
    user.sees(".item", "Work on line ab, at 10:00")
    user.click("#run")
    user.sees("#panel ol", "Issue the permit")
    user.click("#tab-ask")
    user.choose("storm", "peak_m_s 45")
    assert user.scenario().weather
    path = user.server.folder / "ring.yaml"
    path.write_text("format: 1\nnetwork: ring\nhorizon_min: soon\n")
    user.sees("#panel", "line 3, horizon_min: 'soon' is not a number")
    path.write_text("format: 1\nnetwork: ring\nhorizon_min: 90\n")
    expect(user.page.locator("[name='timing horizon_min']")).to_have_value("90")
    expect(user.page.locator("#undo")).to_be_disabled()


def test_a_weak_point_of_a_study_opens_as_a_run_and_as_a_drill(user):
    user.point("line", "tie")
    user.type("line tie max_a", "40")  # one load
    user.click("#tab-study")
    user.type("draft contingency repair_min", "60")
    user.click("[name='start study']")
    user.sees("details:has(summary:text('Weak points'))", "Line ab")
    user.point("line", "ab")
    user.click("#selection >> text=Open the run")
    user.sees("#panel", "Line ab failed at 00:00 and was repaired at 01:00")
    user.sees(".listed", "The rating of line tie")
    user.click("text=Back to the study", "#selection >> text=Play as a drill")
    user.sees("#banner", "Open the drill")
    with user.page.expect_popup() as popup:
        user.click("text=Open the drill")
    expect(popup.value.locator("#out")).to_contain_text("30 customers")
    user.click("#jobs button")
    expect(user.page.locator("#jobs")).to_be_empty()


def test_an_investment_shows_what_to_build(user):
    user.point("line", "tie")
    user.choose("line tie switch", "manual")
    user.click("#tab-study", "button:text('Investment')", "[name='start study']")
    user.sees(".said", "Nothing in the network ever fails")
    for field, text in {"budget": "100", "unit_costs.automate": "100"}.items():
        user.type(f"draft invest {field}", text)
    for field, text in {"failures_per_year": "1", "repair_min": "120"}.items():
        user.type(f"draft line_defaults {field}", text)
    user.click("[name='start study']")
    user.sees("details:has(summary:text('What to build')) .listed", "tie")


def test_gis_layers_are_imported_through_a_mapping_that_can_be_mended(user, tmp_path):
    ends = [[5.0, 45.0], [5.01, 45.0]]
    layers = {
        "Feeders": ("Point", ends[0], {"FEEDER": "West", "KV": 11}),
        "Lines": ("LineString", ends, {"ID": "Main"}),
        "Transformers": ("Point", ends[1], {"ID": "T1", "KW": 80}),
    }
    for name, (kind, place, values) in layers.items():
        feature = {"type": "Feature", "properties": values, "geometry": {"type": kind, "coordinates": place}}
        (tmp_path / f"{name}.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    user.click("#home")
    user.page.set_input_files("#files", sorted(tmp_path.glob("*.geojson")))
    expect(user.page.locator("#mapping-text")).to_be_visible(**SLOW)
    guess = user.page.input_value("#mapping-text")
    user.page.fill("#mapping-text", guess.replace("KW", "KVV"))
    user.click("#use-mapping")
    user.sees("#banner", "KVV")
    user.page.fill("#mapping-text", guess)
    user.click("#use-mapping")
    user.sees("#panel", "2 buses, 1 line, 80 kW")
    assert user.scenario("network").network.lines[0].length_km == pytest.approx(0.788, abs=0.002)
