"""What matters after a fault comes through an import. Each answer is worked by hand, or is pandapower's own."""

import json
from dataclasses import replace

import pandapower as pp
import pytest
import simbench
from pandapower.control import DiscreteTapControl
from pandapower.control.controller.shunt_control import DiscreteShuntController

import backfeed
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.state import State, Switching
from backfeed.scenarios.model.scenario import Fault
from support.sketch import operations, scenario_of

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def net_of(*kv):
    net = pp.create_empty_network()
    pp.create_buses(net, len(kv), kv)
    pp.create_ext_grid(net, 0)
    return net


def cable(net, a, b, *switches, km=1, nf=0):
    """Each switch is a type and whether it is closed: the first at `a`, and the second at `b`."""
    index = pp.create_line_from_parameters(net, a, b, km, 0.2, 0.1, nf, 0.3)
    for bus, (kind, closed) in zip((a, b), switches, strict=False):
        pp.create_switch(net, bus, index, "l", closed, kind)


def transformer(net, a, b, **values):
    return pp.create_transformer_from_parameters(net, a, b, 10, 110, 20, 0.4, 10, 8, 0.1, **values)


def tap(position, side="hv", **values):
    limits = {"tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    return {"tap_side": side, "tap_pos": position, **limits, **values}


def run(net, **fault):
    return backfeed.simulate(scenario_of(backfeed.load_network(net), Fault(**fault)), method="search", time_limit_s=1)


def flow_of(net):
    network = backfeed.load_network(net)
    return FlowSolver(network).solve(State(Switching.normal(network)))


def assert_same_flow(net, **options):
    flow = flow_of(net)
    pp.runpp(net, numba=False, **options)
    assert flow.v_pu[: len(net.bus)] == pytest.approx(net.res_bus.vm_pu.values, abs=3e-5)
    loadings_pct = [*net.res_line.loading_percent, *net.res_trafo.loading_percent, *net.res_trafo3w.loading_percent]
    assert flow.max_loading_pct == pytest.approx(max(loadings_pct), rel=1e-3)
    return flow


def notes(net):
    return "\n".join(backfeed.load_network(net).warnings)


CB, LBS, OPEN_CB = ("CB", True), ("LBS", True), ("CB", False)


def test_one_of_two_cables_fails_and_the_other_carries_on():
    net = net_of(20, 20)
    for _ in range(2):
        cable(net, 0, 1, CB, CB)
    pp.create_load(net, 1, 2)
    result = run(net, line="0", repair_min=20)
    assert (result.summary["ens_kwh"], operations(result)) == (0, [(21, "close", "0")])
    assert result.summary["max_loading_pct"] == pytest.approx(100 * 2000 / 20 / 3**0.5 / 300, rel=2e-3)


def test_the_closed_switch_of_a_tie_isolates_it():
    net = net_of(20, 20, 20)
    cable(net, 0, 1, CB), cable(net, 0, 2, CB), cable(net, 1, 2, LBS, OPEN_CB)
    pp.create_load(net, 1, 3)
    result = run(net, line="2")
    assert operations(result) == [(1, "open", "switch2"), (2, "close", "0")]
    assert result.summary["ens_kwh"] == pytest.approx(100)


def test_a_breaker_at_one_end_does_not_open_the_switch_at_the_other():
    net = net_of(20, 20, 20)
    cable(net, 0, 1, CB, LBS), cable(net, 0, 2, CB), cable(net, 2, 1, OPEN_CB)
    pp.create_load(net, 1, 3)
    assert operations(run(net, line="0")) == [(1, "open", "switch1"), (2, "close", "2")]


def test_a_standby_transformer_takes_over_and_goes_back_to_standby():
    net = net_of(110, 20, 110, 20)
    for bus in (0, 1):
        pp.create_switch(net, bus, transformer(net, 0, 1) if not bus else 0, "t", True, "CB")
        pp.create_switch(net, bus, bus + 2, "b", False, "CB")
    transformer(net, 2, 3)
    pp.create_load(net, 1, 3)
    result = run(net, transformer="trafo0", repair_min=30)
    assert (result.summary["ens_kwh"], result.summary["normal_at_end"]) == (pytest.approx(100), True)
    assert result.intervals.customers_out.iloc[-1] == 0


def test_a_coupler_is_not_closed_beyond_its_rating():
    net = net_of(20, 20, 20)
    cable(net, 0, 1, CB), cable(net, 0, 2, CB)
    pp.create_switch(net, 1, 2, "b", False, in_ka=0.063)
    pp.create_load(net, 1, 5)
    assert operations(run(net, line="0")) == []


def test_a_load_beside_an_export_is_lost_in_full():
    net = net_of(20, 20)
    cable(net, 0, 1, CB)
    pp.create_load(net, 1, -1.2), pp.create_load(net, 1, 1)
    assert_same_flow(net)
    assert run(net, line="0").summary["ens_kwh"] == pytest.approx(1000)


def test_a_cable_that_is_open_at_one_end_still_charges():
    net = net_of(20, 20, 20)
    cable(net, 0, 1, CB), cable(net, 0, 2, CB), cable(net, 1, 2, LBS, OPEN_CB, km=30, nf=400)
    assert assert_same_flow(net).loss_kw == pytest.approx(net.res_line.pl_mw.sum() * 1e3, rel=1e-4)


@pytest.mark.parametrize(
    "values",
    [
        tap(-4),
        tap(3, "lv"),
        tap(5, tap_step_degree=40),
        tap(2, tap_changer_type="Ideal", tap_step_degree=1.5, tap_step_percent=0),
        tap(5) | {"tap_neutral": float("nan")},
        {"shift_degree": 30},
    ],
)
def test_unlike_transformers_in_a_loop_share_as_in_pandapower(values):
    net = net_of(110, 20, 20)
    transformer(net, 0, 1, **values), transformer(net, 0, 2), cable(net, 1, 2, km=8)
    pp.create_load(net, 1, 6, 2)
    assert_same_flow(net)


def test_a_transformer_is_as_loaded_as_its_worse_side():
    net = net_of(110, 20)
    transformer(net, 0, 1, **tap(-4))
    pp.create_load(net, 1, 9.9, 2)
    flow = assert_same_flow(net)
    assert flow.max_loading_pct > 100 > 100 * net.res_trafo.i_lv_ka[0] * 20 * 3**0.5 / 10


def test_coupled_sources_exchange_power_by_their_angles():
    net = net_of(20, 20, 20)
    pp.create_ext_grid(net, 2, vm_pu=1.01, va_degree=1)
    cable(net, 0, 1, km=6), cable(net, 1, 2, km=6)
    assert_same_flow(net)


@pytest.mark.parametrize(("side", "at_star"), [("hv", False), ("mv", False), ("lv", True), ("hv", True)])
def test_a_three_winding_transformer_matches_and_fails_as_one(side, at_star):
    net = net_of(110, 20, 10)
    sizes = 110, 20, 10, 40, 25, 15, 10, 11, 16, 0.3, 0.31, 0.32, 30, 0.1
    pp.create_transformer3w_from_parameters(
        net, 0, 1, 2, *sizes, **tap(3, side, tap_step_degree=0), tap_at_star_point=at_star
    )
    pp.create_load(net, 1, 12, 3), pp.create_load(net, 2, 6, 1)
    assert_same_flow(net)
    assert run(net, transformer="trafo3w0").summary["ens_kwh"] == pytest.approx(18_000)


@pytest.mark.parametrize("watched", ["mv", "lv"])
def test_a_tap_on_the_high_winding_keeps_another_winding_in_its_band(watched):
    net = net_of(110, 20, 10, 20)
    sizes = 110, 20, 10, 40, 25, 15, 10, 11, 16, 0.3, 0.31, 0.32, 30, 0.1
    index = pp.create_transformer3w_from_parameters(net, 0, 1, 2, *sizes, **tap(3, tap_step_degree=0))
    DiscreteTapControl(net, index, 1.01, 1.035, side=watched, element="trafo3w")
    cable(net, 1, 3, ("CB", True))
    pp.create_load(net, 1, 12, 3), pp.create_load(net, 2, 6, 4), pp.create_load(net, 3, 5, 4)
    flow, result = flow_of(net), run(net, line="0")
    pp.runpp(net, numba=False, run_control=True)
    assert flow.positions == (net.trafo3w.tap_pos[0],) != (3,)
    assert flow.v_pu[:4] == pytest.approx(net.res_bus.vm_pu.values, abs=1e-4)
    assert result.summary["violations"] == 0


def test_missing_powers_and_options_that_are_not_followed_get_notes():
    net = net_of(20, 20)
    cable(net, 0, 1)
    pp.create_load(net, 1, float("nan"), 0.4)
    pp.set_user_pf_options(net, trafo_model="pi")
    notes = "\n".join(backfeed.load_network(net).warnings)
    assert "may seem to lose less: load 0" in notes and "from pandapower's: trafo_model" in notes


@pytest.mark.parametrize("side", ["hv", "lv"])
@pytest.mark.parametrize("as_file", [False, True])
def test_controllers_settle_where_pandapower_s_do(side, as_file, tmp_path):
    net = net_of(110, 20, 20)
    cable(net, 1, 2, km=12)
    for _ in range(2):
        DiscreteTapControl(net, transformer(net, 0, 1, **tap(2, side)), 1.02, 1.045)
    DiscreteShuntController(net, pp.create_shunt(net, 2, -0.5, step=0, max_step=2), 1.03, tol=0.01)
    pp.create_load(net, 2, 8, 3)
    pp.to_json(net, str(tmp_path / "net.json"))
    flow = flow_of(tmp_path / "net.json" if as_file else net)
    exported = backfeed.to_pandapower(flow.network)
    for own in (net, exported):
        pp.runpp(own, numba=False, run_control=True)
        assert flow.positions == (*own.trafo.tap_pos, 2) and flow.positions[0] != 2
        assert flow.v_pu == pytest.approx(own.res_bus.vm_pu.values, abs=5e-5)


def test_a_file_s_generator_keeps_its_output_until_a_plan_needs_more():
    net = net_of(20, 20, 20)
    cable(net, 0, 1, CB, CB), cable(net, 0, 2, CB), cable(net, 1, 2, OPEN_CB)
    net.line.loc[2, "max_i_ka"] = 2 / 20 / 3**0.5  # 2 MW, so the unit must give 1 MW of the 3
    pp.create_load(net, 1, 3)
    pp.create_sgen(net, 1, 0.2, controllable=True, max_p_mw=1.5)
    result = run(net, line="0", at_min=10, repair_min=30)
    assert result.summary["ens_kwh"] == pytest.approx(50) and result.summary["violations"] == 0
    assert list(result.dispatch.p_kw) == pytest.approx([200, 0, 1000, 200], abs=5)


def test_a_file_s_storage_becomes_a_battery():
    net = net_of(20, 20)
    cable(net, 0, 1, CB)
    pp.create_storage(net, 1, 0.1, 2, sn_mva=0.5, soc_percent=50, min_e_mwh=0.2)
    battery = backfeed.load_network(net).generators[-1]
    assert (battery.p_max_kw, battery.usable_kwh) == (500, pytest.approx(800 * 0.95))
    assert_same_flow(net)


def test_all_that_changes_an_outage_is_noted_with_its_power():
    net = net_of(20, 20, 20)
    cable(net, 0, 1)
    net.line["max_loading_percent"] = 60
    pp.create_motor(net, 1, 0.45, 0.8, efficiency_percent=90)
    pp.create_ward(net, 1, 0.3, 0.1, 0, 0)
    pp.create_asymmetric_load(net, 1, 0.02, 0.03, 0.04)
    pp.create_load(net, 2, 0.25), pp.create_load(net, 1, 1, in_service=False)
    for text in ("motor0 (500 kW)", "ward0 (300 kW)", "load0 (90 kW)", "2 (250 kW)", "load 1 (1,000 kW)"):
        assert text in notes(net)
    assert "max_loading_percent of 60" in notes(net) and "no protective device" in notes(net)
    assert run(net, line="0").summary["ens_kwh"] == pytest.approx(890)


def test_a_busbar_that_is_drawn_as_a_line_stands_at_its_middle():
    net = net_of(20, 20)
    cable(net, 0, 1, CB)
    net.bus["geo"] = [json.dumps({"type": "LineString", "coordinates": [[0, 2], [4, 2]]}), "nonsense"]
    assert [(bus.x, bus.y) for bus in backfeed.load_network(net).buses] == [(2, 2), (None, None)]


def test_a_net_that_is_refused_is_still_written_for_mending(tmp_path):
    net = net_of(20, 20)
    cable(net, 0, 1, CB)
    net.ext_grid["in_service"] = False
    with pytest.raises(backfeed.InputError, match=r"(?s)no bus is a source.*written all the same"):
        backfeed.convert(net, tmp_path / "net")
    buses = tmp_path / "net" / "buses.csv"
    buses.write_text(buses.read_text().replace("0,20,0,0,0", "0,20,0,0,1"))
    assert backfeed.load_network(tmp_path / "net").bus("0").source


def test_a_simbench_grid_runs_on_its_own_profiles(tmp_path):
    net = simbench.get_simbench_net("1-MV-rural--0-sw")
    net.profiles = {name: table.iloc[: 96 * 20] for name, table in net.profiles.items()}
    pp.to_json(net, str(tmp_path / "net.json"))
    backfeed.convert(tmp_path / "net.json", tmp_path / "folder")
    for (table, column), values in simbench.get_absolute_values(net, True).items():
        if len(values.columns):
            net[table][column] = values.iloc[96 * 14 + 50]
    pp.runpp(net, numba=False)
    for network in ("net.json", "folder"):
        (tmp_path / "s.yaml").write_text(f"format: 1\nnetwork: {network}\nstart: 2016-01-15 12:00\nhorizon_min: 60\n")
        scenario = backfeed.load_scenario(tmp_path / "s.yaml")
        v_pu = backfeed.flow(scenario, at_min=30).v_pu
        assert [v_pu[str(bus)] for bus in net.bus.index] == pytest.approx(net.res_bus.vm_pu.values, abs=2e-5)
    result = backfeed.simulate(replace(scenario, faults=(Fault(line="5"),)), method="search", time_limit_s=0.5)
    assert result.intervals.set_index("start_min").demand_kw[30] == pytest.approx(net.load.p_mw.sum() * 1e3, rel=1e-5)
    result.save(tmp_path / "out")
    assert backfeed.load_result(tmp_path / "out").scenario == result.scenario


def test_storage_stops_charging_to_make_room():
    net = net_of(20, 20, 20)
    cable(net, 0, 1, CB, CB), cable(net, 0, 2, CB), cable(net, 1, 2, OPEN_CB)
    net.line.loc[2, "max_i_ka"] = 0.1  # 3.5 MW
    pp.create_load(net, 1, 3)
    pp.create_storage(net, 1, 1, 2, soc_percent=1)
    assert run(net, line="0").summary["ens_kwh"] == pytest.approx(50)
