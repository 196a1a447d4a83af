import random
import xml.etree.ElementTree as ElementTree
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

import backfeed
from backfeed.reports.diagram.layout import lay_out
from backfeed.reports.run import overview
from backfeed.scenarios.model.scenario import Fault
from backfeed.simulator.record.history import frames
from support.random_cases import random_network, random_scenario
from support.sketch import scenario_of, sketch


def test_the_first_screen_of_hand6(hand6):
    assert overview.failures(hand6).startswith("Line a1-a2 failed at 00:00")
    assert [card.value for card in overview.cards(hand6)] == [
        "150",
        "382 kWh",
        "all by 00:33",
        "All held",
        "Proved best",
    ]
    assert overview.recovery(hand6)[1] == "50% by 00:04, 90% by 00:33"


def test_a_violation_is_on_the_first_screen(hand6, tmp_path):
    (tmp_path / "sheet.csv").write_text("time_min,event,element,id\n1,open,line,a1-a2\n2,close,line,tie\n")
    cards = overview.cards(backfeed.simulate(hand6.scenario, replay=tmp_path / "sheet.csv"))
    assert [card.value for card in cards[2:]] == ["40 still out", "1 violation", "None made"]


def test_the_workbook_keeps_ids_as_text(awkward, tmp_path):
    awkward.save_workbook(tmp_path / "tables.xlsx")
    book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    assert [row[0].value for row in book["loads"]][1:] == awkward.loads.bus.tolist()
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    with pytest.raises(backfeed.InputError, match="exists already"):
        awkward.save_workbook(tmp_path / "tables.xlsx")


def test_figures_are_saved_in_both_formats(awkward, tmp_path):
    for kind in ("png", "svg"):
        awkward.save_figures(tmp_path / kind, kind)
    assert [file.read_bytes()[1:4] for file in (tmp_path / "png").iterdir()] == [b"PNG"] * 5
    assert awkward.scenario.generators[0].name in "".join(
        ElementTree.parse(tmp_path / "svg" / "generators.svg").getroot().itertext()
    )


def test_the_report_is_made_again_from_the_folder_alone(hand6, tmp_path):
    hand6.save(tmp_path / "out")
    backfeed.load_result(tmp_path / "out").save_report(tmp_path / "again.html")
    assert (tmp_path / "again.html").read_bytes() == (tmp_path / "out" / "report.html").read_bytes()


@pytest.mark.parametrize("faults", [(), (Fault(source="A"),)])
def test_a_run_with_nothing_to_show_still_has_a_report(faults, tmp_path):
    backfeed.simulate(scenario_of(sketch("A-a", {"a": 100}), *faults)).save(tmp_path / "out")
    assert ("Nothing failed." in (tmp_path / "out" / "report.html").read_text("utf-8")) == (not faults)


def test_runs_are_compared(hand6):
    without = backfeed.simulate(replace(hand6.scenario, generators=()), method="search")
    # Without the generator a2 stays dark. Two operations bring back a3, and two more a1.
    assert backfeed.compare({"with": hand6, "without": without}).loc["ens_kwh"].tolist() == pytest.approx(
        [381.667, 1200 + (500 * 2 + 400 * 4) / 60], abs=1e-3
    )


@pytest.mark.parametrize("seed", range(5))
def test_the_diagrams_states_are_those_that_were_checked(seed):
    result = backfeed.simulate(random_scenario(seed), time_limit_s=0.3)
    states = result.intervals[result.intervals.end_min > result.intervals.start_min]
    assert [frame.flow.loss_kw for frame in frames(result, states.start_min.tolist())] == pytest.approx(
        states.loss_kw.tolist()
    )


@pytest.mark.parametrize("seed", range(10))
def test_a_schematic_gives_each_bus_its_own_place(seed):
    network = random_network(random.Random(seed), 90, ties=3)
    layout = lay_out(network, np.ones(len(network.buses), dtype=bool))
    assert len(set(zip(layout.x, layout.y, strict=True))) == len(network.buses)
