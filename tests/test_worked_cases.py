"""Each folder in cases/ is a scenario with its network, and an answer worked by hand."""

import tomllib
from pathlib import Path

import pytest

import backfeed
from support.rules import assert_rules

CASES = sorted(Path(__file__).parent.glob("cases/*/"))
assert CASES, "no case folders found"


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_run_gives_the_worked_answer(case, no_clock):
    expected = tomllib.loads((case / "expected.toml").read_text("utf-8"))
    result = backfeed.simulate(backfeed.load_scenario(case / "scenario.yaml"), time_limit_s=2)
    assert result.summary["ens_kwh"] == pytest.approx(expected["ens_kwh"], abs=expected["tolerance_kwh"])
    assert list(result.events.query("event == 'trip' and element == 'line'").id) == expected["tripped"]
    assert result.summary["violations"] == 0
    assert_rules(result)


def test_a_power_flow_after_a_transformer_fault_trips_what_the_run_does():
    v_pu = backfeed.flow(Path(__file__).parent / "cases/faulted-transformer/scenario.yaml", at_min=0).v_pu
    assert [bus for bus, own in v_pu.items() if own is None] == ["low"]
