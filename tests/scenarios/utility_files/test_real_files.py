"""Other people's exports, with counts and voltages that were made without Backfeed."""

import csv
import json
from collections import Counter

import pytest
from pytest import approx

import backfeed
from support.reference import reference_path
from support.sketch import operations

SAMPLES = """cdpsm-ieee13 cdpsm-ieee13-assets cdpsm-ieee123 cdpsm-ieee123-pv cgmes-cigre-mv-neplan cgmes-cigre-mv-rudion
cgmes-digin10 cgmes-simbench-hvmv cyme-demo-two-feeders-sxst cyme-ieee13-ascii cyme-ieee13-sxst cyme-ieee4-ascii"""
NODES = {"a": ".1", "b": ".2", "c": ".3", "ab": ".1.2", "bc": ".2.3", "ca": ".3.1", "abc": ""}


@pytest.mark.parametrize("name", SAMPLES.split())
def test_counts_load_and_voltages(name):
    folder = reference_path("formats", name)
    facts, network = json.loads((folder / "facts.json").read_text()), backfeed.load_network(folder / "input")
    assert sum(not own.part_of for own in network.buses) == facts["buses"]
    assert sum(own.p_kw for own in network.buses) == approx(facts["load_kw"], abs=0.01)
    assert sum(own.q_kvar for own in network.buses) == approx(facts["load_kvar"], abs=0.01)
    if facts["switch_kinds"]:
        states = Counter(own.normally_open for own in network.lines if own.switch != "none" and not own.r_ohm)
        assert (states[False], states[True]) == (facts["switches_closed"], facts["switches_open"])
    flow = backfeed.flow(network)
    ours = {key.lower(): pu or 0 for key, pu in (flow.v_pu | flow.v_node_pu | flow.v_between_pu).items()}
    misses = [
        max(abs(ours[row["bus"].lower() + NODES[row["phase"]]] - float(row["v_pu"])) for row in rows)
        for rows in (csv.DictReader(own.read_text("utf-8").splitlines()) for own in folder.glob("expected*.csv"))
    ]
    assert min(misses, default=0) <= (facts["tolerance_pu"] or 0)


def test_a_utilitys_layers_give_two_radial_feeders_by_the_guessed_mapping(tmp_path):
    layers, guess = reference_path("formats", "gis-utility", "input"), tmp_path / "net-map.yaml"
    with pytest.raises(backfeed.InputError):
        backfeed.convert(layers, tmp_path / "net")
    guess.write_text(guess.read_text().replace('"?"', "13.8"))
    network = backfeed.convert(layers, tmp_path / "net", mapping=guess)
    assert Counter(own.normally_open for own in network.lines if own.switch != "none") == {False: 179, True: 32}
    assert sorted(Counter(own.feeder for own in network.buses if own.feeder)) == ["1_TAP2_1", "2_TAP2_1"]
    assert (
        sum(bool(own.feeder) for own in network.buses)
        == 2357
        == sum(not own.normally_open for own in network.lines) + 2
    )
    assert sum(own.customers for own in network.buses) == 13_300


def test_a_fault_on_cymes_demonstration_is_restored_over_a_tie(tmp_path):
    backfeed.convert(reference_path("formats", "cyme-demo-two-feeders-sxst", "input"), tmp_path / "net")
    text = "format: 1\nnetwork: net\nhorizon_min: 240\nlimits: {v_min_pu: 0.9}\nfaults: [{line: '1'}]\n"
    (tmp_path / "s.yaml").write_text(text)
    result = backfeed.simulate(backfeed.load_scenario(tmp_path / "s.yaml"), method="search", time_limit_s=3)
    assert ("close", "S2") in [own[1:] for own in operations(result)]
    assert result.summary["violations"] == 0
    assert result.intervals.served_kw.iloc[-1] > result.intervals.served_kw.iloc[0]
