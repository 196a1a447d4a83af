import pytest
from playwright.sync_api import expect

import backfeed
from backfeed.scenarios.model.scenario import Fault
from support.sketch import scenario_of, sketch
from support.storms import written


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page, and afterwards asserts that it logged no error and asked for nothing else."""
    page, trouble, file = browser.new_page(viewport={"width": 1280, "height": 1100}), [], tmp_path / "page.html"
    page.on("console", lambda message: trouble.append(message.text) if message.type == "error" else None)
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("request", lambda request: trouble.append(request.url) if request.url != file.as_uri() else None)

    def open_page(write):
        write(file)
        page.goto(file.as_uri())
        return page

    yield open_page
    page.close()
    assert trouble == []


def test_the_slider_changes_the_diagram(show, hand6):
    page = show(hand6.save_report)
    expect(page.locator("#out")).to_have_text("150 customers out")
    expect(page.locator("#diagram .dark")).to_have_count(1)
    page.locator("#time").fill("3")
    expect(page.locator("#clock")).to_have_text("00:03:00")
    expect(page.locator("#diagram .dark")).to_have_count(0)
    expect(page.locator("#diagram .tie")).to_have_count(1)
    expect(page.locator("#diagram")).to_contain_text("G: starting")
    box = page.locator("#diagram .switched[fill='#1f2933']").bounding_box()
    page.mouse.move(box["x"] + 4, box["y"] + 4)
    expect(page.locator(".tooltip")).to_contain_text("26 A, 87% of its rating")  # 500 kW at 11 kV, of 30 A


def test_play_pan_and_zoom(show, hand6):
    page = show(hand6.save_report)
    page.get_by_role("button", name="Play").click()
    expect(page.locator("#out")).to_have_text("60 customers out")
    page.get_by_role("button", name="Pause").click()
    sources = page.locator("#diagram .source")
    before = sources.bounding_box()
    page.get_by_label("Zoom in").click()
    zoomed = sources.bounding_box()
    page.mouse.move(zoomed["x"] + 300, zoomed["y"] + 100)
    page.mouse.down()
    page.mouse.move(zoomed["x"] + 340, zoomed["y"] + 100)
    page.mouse.up()
    assert zoomed["height"] > before["height"]
    assert sources.bounding_box()["x"] == pytest.approx(zoomed["x"] + 40, abs=1)


def test_names_stay_text(show, awkward):
    page = show(awkward.save_report)
    expect(page.locator("h1")).to_have_text("Restoration report: <b>x</b>")
    expect(page.locator("#sheet")).to_contain_text("fault line </script><script>")
    expect(page.locator("#diagram")).to_contain_text("=1+1")
    assert (page.locator("b").count(), page.evaluate("window.broken")) == (0, None)


def test_a_comparison_keeps_names_as_text(show, hand6, awkward):
    page = show(lambda file: backfeed.compare([hand6, awkward], file))
    expect(page.locator("thead")).to_contain_text("<b>x</b>")
    assert page.locator("b").count() == 0


def test_a_large_network_opens_on_the_affected_feeder(show):
    feeders = [" ".join([f"S{f}-f{f}n0", *(f"f{f}n{k}-f{f}n{k + 1}" for k in range(20))]) for f in range(40)]
    page = show(
        backfeed.simulate(scenario_of(sketch(" ".join(feeders), {"f7n20": 5}), Fault(line="f7n3-f7n4"))).save_report
    )
    expect(page.locator("#diagram")).to_contain_text("f7n20")
    page.get_by_role("button", name="Whole network").click()
    expect(page.locator("#diagram")).not_to_contain_text("f7n20")


def test_the_search_finds_a_line_and_leads_to_its_rows(show, hand6):
    page = show(hand6.save_report)
    page.locator("#search").fill("TIE")
    page.keyboard.press("Enter")
    expect(page.locator("#diagram .selected")).to_have_count(1)
    page.locator("#found").get_by_role("link").first.click()
    expect(page.locator("#order .shown")).to_contain_text("Close line tie")
    expect(page.locator("#order .shown")).to_be_in_viewport()
    page.locator("#search").fill("nowhere")
    page.keyboard.press("Enter")
    expect(page.locator("#found")).to_contain_text("Nothing is named")
    expect(page.locator("#diagram .selected")).to_have_count(0)


def test_a_row_shows_its_place_and_moment_and_a_click_leads_back(show, hand6):
    page = show(hand6.save_report)
    page.locator("#order").get_by_role("link", name="tie").first.click()
    expect(page.locator("#clock")).to_have_text("00:03:00")
    expect(page.locator("#diagram")).to_be_in_viewport()
    expect(page.locator("#found")).to_contain_text("26 A, 87% of its rating")
    page.locator("#loads").get_by_role("link", name="a2").click()
    expect(page.locator("#out")).to_have_text("60 customers out")
    page.locator("#diagram .switched[fill='#1f2933']").click()
    expect(page.locator("#found")).to_contain_text("at 00:03:00: Close line tie")


def test_blocks_open_to_buses(show):
    lines = ["A-n0", *(f"n{k // 2}-n{k + 1}" for k in range(600))]
    scenario = scenario_of(sketch(" ".join(lines), {f"n{k}": 1 for k in range(600)}), Fault(line="n1-n3"))
    page = show(backfeed.simulate(scenario, method="search").save_report)
    expect(page.locator("#diagram .fault-name")).to_have_text("n1-n3")
    expect(page.locator("#diagram .switch")).to_have_text("A-n0")
    expect(page.locator("#diagram .bus")).to_have_count(0)
    page.locator("#search").fill("n599")
    page.keyboard.press("Enter")
    expect(page.locator("#diagram .block")).to_have_count(0)
    expect(page.locator("#diagram")).to_contain_text("n599")


def test_a_slow_picture_is_dragged_as_a_bitmap_and_drawn_again_where_it_is_left(show, awkward):
    page = show(awkward.save_report)
    page.evaluate("Viewport.SLOW_MS = 0")
    before = page.locator("#diagram .source").first.bounding_box()
    page.mouse.move(before["x"], before["y"])
    page.mouse.down()
    page.mouse.move(before["x"] + 30, before["y"] + 10)
    expect(page.locator("#diagram canvas")).to_have_css("transform", "matrix(1, 0, 0, 1, 30, 10)")
    page.mouse.up()
    expect(page.locator("#diagram canvas")).to_have_count(0)
    assert page.locator("#diagram .source").first.bounding_box()["x"] == pytest.approx(before["x"] + 30, abs=1)


@pytest.mark.parametrize("name", ["report.html", "order.html"])
def test_pages_fit_a_narrow_screen(name, show, awkward, tmp_path):
    awkward.save(tmp_path / "out")
    page = show(lambda file: file.write_bytes((tmp_path / "out" / name).read_bytes()))
    page.set_viewport_size({"width": 390, "height": 800})
    expect(page.locator(".order .what").first).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert (page.locator("b").count(), page.evaluate("window.broken")) == (0, None)
    page.emulate_media(media="print")
    expect(page.locator(".order .box").first).to_be_visible()


def test_a_notebook_shows_the_report(show, hand6):
    page = show(lambda file: file.write_text('<link rel="icon" href="data:,">' + hand6._repr_html_(), "utf-8"))
    expect(page.frame_locator("iframe").locator("#out")).to_have_text("150 customers out")


def test_the_diagram_shows_fault_currents_and_what_is_out_of_reach(show):
    page = show(backfeed.faults("moor", open_lines=["Village-Farm"], close_lines=["Kiln-Inn"]).save_page)
    box, before = page.locator("#diagram .beyond").bounding_box(), page.locator("#key").inner_text()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    expect(page.locator(".tooltip")).to_contain_text("Two-phase: 555 A")
    expect(page.locator("#buses .violation")).to_contain_text("Farm")
    page.locator("#kind").select_option("i2_a")
    assert page.locator("#key").inner_text() != before


def test_names_stay_text_on_the_page_of_fault_currents(show, awkward):
    page = show(backfeed.faults(awkward.scenario).save_page)
    expect(page.locator("#buses")).to_contain_text("<b>x</b>")
    assert page.evaluate("window.broken") is None


def test_the_storm_map_plays_the_wind_the_damage_and_the_crews(show, tmp_path):
    text = """
        weather: {wind: w.csv}
        crews: [{name: <i>C, depot: A}]
        crew_work: {km_per_unit: 1, patrol_kmh: 10}
        faults: [{line: a-b, at_min: 10, repair_min: 200}]"""
    path = written(tmp_path, text, w="time_min,speed_m_s\n0,30\n200,10\n")
    page = show(backfeed.simulate(backfeed.load_scenario(path)).save_report)
    state, clock = page.locator("#storm-state"), page.locator("#storm-clock")
    page.locator("#storm-time").fill("20")
    expect(state).to_have_text(
        "wind up to 28 m/s · 30 customers off the grid · 1 fault (1 not yet found) · 1 crew at work"
    )
    page.locator("#storm-time").fill("200")
    expect(state).to_have_text(
        "wind up to 10 m/s · 20 customers off the grid · 1 fault (0 not yet found) · 1 crew at work"
    )
    page.locator("#storm-map").hover()
    expect(page.locator("#storm-found")).to_have_text("Crew <i>C: repairing")
    page.locator("#storm-play").click()
    expect(clock).not_to_have_text("03:20")


def spur(names):
    """Twelve loads behind one line, which fails for an hour."""
    lines = " ".join(f"{a}-{b}" for a, b in zip(["A", *names], names, strict=False))
    fault = Fault(line=f"A-{names[0]}", repair_min=60)
    return backfeed.simulate(scenario_of(sketch(lines, dict.fromkeys(names, 100)), fault, horizon_min=90))


def test_every_dark_load_can_be_looked_up(show):
    page = show(spur([f"n{k}" for k in range(12)]).save_report)
    page.get_by_role("link", name="and 4 more").click()
    expect(page.locator("#causes tbody").first.locator("a.place")).to_have_count(12)
    page.locator("#search").fill("n11")
    page.keyboard.press("Enter")
    expect(page.locator("#found")).to_contain_text("Out for 61 min. Cause: no usable tie reaches it")
    expect(page.locator("#found")).to_be_in_viewport()


def test_a_phone_breaks_no_name_or_number(show, hand6):
    page = show(lambda file: backfeed.compare([hand6, spur(["Millhouse"])], file))
    page.set_viewport_size({"width": 390, "height": 800})
    broken = """() => [...document.querySelectorAll("td, th")].flatMap((cell) => [...cell.childNodes])
        .filter((node) => node.nodeType === 3).flatMap((node) => [...node.data.matchAll(/[\\w,.]+/g)].filter((word) => {
            const range = new Range();
            range.setStart(node, word.index);
            range.setEnd(node, word.index + word[0].length);
            return range.getClientRects().length > 1;
        }).map(String))"""
    assert (page.evaluate(broken), page.evaluate("document.documentElement.scrollWidth")) == ([], 390)


def test_long_ids_fit_a_printed_page(show):
    page = show(spur(["x" * 40, "y" * 40]).save_report)
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 700, "height": 900})
    assert page.locator("#order table").bounding_box()["width"] <= 700


def test_the_faults_page_names_its_network_and_moment_and_finds_a_bus(show):
    page = show(backfeed.faults("moor", at_min=5).save_page)
    expect(page.locator("h1")).to_contain_text("moor at ")
    page.locator("#search").fill(name := backfeed.load_scenario("moor").network.buses[2].id)
    page.keyboard.press("Enter")
    expect(page.locator("#found")).to_contain_text(f"Bus {name}")
