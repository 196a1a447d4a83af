"""The acceptance scenarios of the reference data, against its par values and its independent audit."""

import csv
import runpy

import pytest

import backfeed
from support.reference import reference_path

NAMES = ["hand6", "baranwu33-two-faults", "tpc84-feeder", "tpc84-substation", "malmer533-feeder", "reds10476-storm"]


@pytest.mark.parametrize("name", NAMES)
def test_the_plan_is_at_or_below_par_and_passes_the_audit(name, tmp_path, no_clock):
    path = reference_path("scenarios", f"{name}.yaml")
    table = csv.DictReader(reference_path("scenarios", "par.csv").read_text().splitlines())
    par = {row["scenario"]: float(row["weighted_ens_kwh"]) for row in table}
    result = backfeed.simulate(backfeed.load_scenario(path))
    result.save(tmp_path / "out")
    assert runpy.run_path(reference_path("audit.py"))["audit"](path, tmp_path / "out")[0] == []
    assert name not in par or result.summary["weighted_ens_kwh"] <= par[name]


def test_two_steps_beat_one_after_the_substation_is_lost(no_clock):
    scenario = backfeed.load_scenario(reference_path("scenarios", "tpc84-substation.yaml"))
    static, stepped = (backfeed.simulate(scenario, max_steps=steps, method="search").summary for steps in (1, 2))
    assert stepped["weighted_ens_kwh"] < static["weighted_ens_kwh"]
