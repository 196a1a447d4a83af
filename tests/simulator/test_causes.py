"""A cause is something that, if eased, brings the load back sooner."""

import backfeed
from backfeed.grid.elements import Generator
from backfeed.scenarios.model.scenario import Fault
from support.sketch import rated, scenario_of, sketch


def cause_and_loss(scenario, bus):
    row = backfeed.simulate(scenario).loads.set_index("bus").loc[bus]
    return (row.obstacle, row.obstacle_id), row.ens_kwh


def test_a_load_beside_an_island_is_held_by_its_path_to_the_grid():
    def town(tie_kw):
        loads, buses = {"h": 400, "t": 2000, "f": 500}, {"h": {"priority": 100}}
        network = sketch("A-h h-t t-f f~B", loads, buses, f_B=rated(tie_kw))
        unit = Generator(name="Diesel", bus="h", p_max_kw=450, start_up_min=2, grid_forming=True)
        return cause_and_loss(scenario_of(network, Fault(line="A-h"), generators=(unit,)), "t")

    assert town(800) == (("line_rating", "f~B"), 2000)
    assert town(3000)[1] < 200


def test_load_that_is_shed_is_held_by_the_limit_for_which_it_was_shed():
    def station(rating_kw):
        each = rated(rating_kw) | {"protection": "breaker"}
        network = sketch("H-m H-m' m-a m-b", {"a": 700, "b": 600}, H_m=each, H_m_=each)
        return cause_and_loss(scenario_of(network, Fault(line="H-m")), "b")

    assert station(1000)[0] == ("line_rating", "H-m'")
    assert station(1400)[1] == 0
