import pytest

import backfeed
from backfeed.grid.network import Bus, Generator, Line, Network
from backfeed.scenarios.scenario import Fault
from support.sketch import rated, scenario_of


@pytest.fixture(scope="session")
def hand6():
    return backfeed.simulate(backfeed.load_scenario("hand6"), method="search")


@pytest.fixture(scope="session")
def awkward():
    """A run whose every name would do harm if it were not kept as text."""
    bold, script, formula = "<b>x</b>", "</script><script>window.broken=1</script>", "=1+1"
    buses = [Bus(id=name, base_kv=11, source=True) for name in (bold, "<!--")]
    buses += [Bus(id=name, base_kv=11, p_kw=300) for name in (script, formula)]
    lines = [
        Line(id=script, from_bus=bold, to_bus=formula, r_ohm=0.1, x_ohm=0.1),
        Line(id=formula, from_bus=formula, to_bus=script, r_ohm=0.1, x_ohm=0.1),
        Line(id=bold, from_bus=script, to_bus="<!--", r_ohm=0.1, x_ohm=0.1, normally_open=True, **rated(400)),
    ]
    generator = Generator(name="_$\\a{$<b>x</b>", bus=script, p_max_kw=500, start_up_min=10, energy_kwh=900)
    scenario = scenario_of(Network(tuple(buses), tuple(lines)), Fault(line=script), generators=(generator,), name=bold)
    return backfeed.simulate(scenario, method="search")
