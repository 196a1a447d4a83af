"""A scenario or a network that is made in Python gets the checks that a file does."""

import math
from dataclasses import replace

import numpy as np
import pytest

import backfeed
from backfeed import Fault, Generator
from backfeed.scenarios.model.profiles import Profiles


def changed(kind, element_id, **values):
    def change(scenario):
        elements = (replace(own, **values) if own.id == element_id else own for own in getattr(scenario.network, kind))
        return replace(scenario, network=replace(scenario.network, **{kind: tuple(elements)}))

    return change


def having(**values):
    return lambda scenario: replace(scenario, **values)


@pytest.mark.parametrize("use", [backfeed.check, backfeed.simulate, backfeed.flow, backfeed.faults, backfeed.Drill])
@pytest.mark.parametrize(
    ("change", "told"),
    [
        (changed("buses", "a3", p_kw=math.nan), "bus 'a3', p_kw: nan is not a finite number"),
        (changed("buses", "a3", id=7), "the id 7 is no text"),
        (having(faults=Fault(line="tie")), "faults: this does not fit here. Give a tuple of Fault"),
        (having(planner=None), "Give a PlannerSettings"),
        (having(network="hand6"), "Give a Network"),
        (having(start_min="09:00"), "is no time of day"),
        (changed("buses", "a3", profile="night"), "there is no profile 'night'"),
        (changed("lines", "tie", max_a=0), "line 'tie', max_a: 0 is out of range"),
        (changed("lines", "tie", to_bus="nowhere"), "there is no bus 'nowhere'"),
        (having(faults=(Fault(line="tie", repair_min=-5),)), r"faults\[1\].repair_min: -5 is out of range"),
        (having(faults=(Fault(line="tye"),)), "there is no line 'tye'. Did you mean 'tie'"),
        (having(horizon_min=math.inf), "horizon_min: inf is not a finite number"),
        (having(generators=(Generator(name="G", bus="z", p_max_kw=1),)), "there is no bus 'z'"),
        (having(profiles=Profiles(times_min=(0.0,), names=("day",), values=((math.nan,),))), "nan is not a multiplier"),
    ],
)
def test_bad_values_are_refused(use, change, told):
    with pytest.raises(backfeed.InputError, match=told):
        use(change(backfeed.load_scenario("hand6")))


def test_check_gives_the_warnings_of_an_object():
    scenario = backfeed.load_scenario("hand6")
    assert backfeed.check(scenario) == backfeed.check(scenario.network) == []
    (warning,) = backfeed.check(changed("buses", "a3", p_kw=3e6)(scenario).network)
    assert "looks like the wrong unit" in warning


def test_numpys_numbers_and_iterators_serve_as_plain_ones(tmp_path):
    scenario = backfeed.load_scenario("hand6")
    network = replace(scenario.network, lines=(replace(own, shots=2.0) for own in scenario.network.lines))
    units = (replace(own, p_max_kw=np.int64(own.p_max_kw)) for own in scenario.generators)
    made = replace(scenario, network=network, generators=units, faults=iter(scenario.faults), horizon_min=np.int64(120))
    for _ in range(2):
        result = backfeed.simulate(made)
        assert result.summary["ens_kwh"] == pytest.approx(381.7, abs=0.05)
    result.save(tmp_path / "out")
