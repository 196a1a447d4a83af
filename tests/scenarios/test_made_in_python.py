"""A scenario or a network that is made in Python gets the checks that a file does."""

import math
from dataclasses import replace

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
        (changed("buses", "a3", p_kw="100"), "bus 'a3', p_kw: '100' does not fit here"),
        (changed("buses", "a3", priority=None), "bus 'a3', priority: None does not fit here"),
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
