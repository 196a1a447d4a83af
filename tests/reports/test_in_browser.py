import pytest
from playwright.sync_api import expect

import backfeed
from backfeed.scenarios.model.scenario import Fault
from support.sketch import scenario_of, sketch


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
