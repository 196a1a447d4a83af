import json
import sys

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
import simbench

import backfeed
from support.importing import assert_restored

pytestmark = pytest.mark.filterwarnings("ignore")


BRANCHES = ("line", "trafo", "trafo3w", "impedance")


def odd_net():
    """A tapped transformer fed from its low side, parallel lines, scaling, a ZI load, a shunt and a bus coupler."""
    net = pp.create_empty_network()
    a, b, c, d, e = (pp.create_bus(net, kv, geodata=(k, 2 * k)) for k, kv in enumerate((10, 10, 20, 20, 20)))
    pp.create_ext_grid(net, a, vm_pu=1.02)
    pp.create_line_from_parameters(net, a, b, 2, 0.3, 0.2, 300, 0.2, parallel=2, df=0.9)
    tap = {"tap_side": "lv", "tap_neutral": 0, "tap_pos": -2, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, c, b, 5, 20.5, 10, 0.5, 6, 4, 0.2, **tap)
    pp.create_switch(net, c, d, "b")
    for _ in range(2):
        pp.create_line_from_parameters(net, d, e, 3, 0.4, 0.3, 200, 0.2)
    pp.create_load(net, e, 2, 0.8, scaling=0.7, const_z_p_percent=30, const_i_p_percent=20, const_z_q_percent=50)
    pp.create_sgen(net, b, 0.5, 0.1, scaling=0.5)
    pp.create_shunt(net, b, -0.3, vn_kv=10.5)
    return net


def meshed_cigre():
    net = pn.create_cigre_network_mv("all")
    net.switch["closed"] = True
    return net


def multivoltage():
    """A three-winding transformer, an impedance and a mesh. Its voltage controls are not ours, so they go."""
    net = pn.example_multivoltage()
    net.gen["in_service"] = net.xward["in_service"] = False
    return net


NETS = {
    "case33bw": pn.case33bw,
    "mv_oberrhein": pn.mv_oberrhein,
    "cigre": lambda: pn.create_cigre_network_mv("pv_wind"),
    "simbench": lambda: simbench.get_simbench_net("1-MV-rural--0-sw"),
    "odd": odd_net,
    "meshed_cigre": meshed_cigre,
    "lv_schutterwald": pn.lv_schutterwald,
    "multivoltage": multivoltage,
}


@pytest.mark.parametrize("name", NETS)
def test_a_net_matches_runpp_is_restored_and_goes_back(name, tmp_path):
    net = NETS[name]()
    pp.runpp(net, numba=False)
    pp.to_json(net, str(tmp_path / "net.json"))
    for source in (net, tmp_path / "net.json"):
        answer = backfeed.flow(source)
        assert [answer.v_pu[str(bus)] for bus in net.bus.index] == pytest.approx(net.res_bus.vm_pu.values, abs=1e-4)
        assert answer.loss_kw == pytest.approx(sum(net[f"res_{own}"].pl_mw.sum() for own in BRANCHES) * 1e3, rel=5e-3)
    if name in ("case33bw", "mv_oberrhein", "cigre", "simbench"):
        assert_restored(tmp_path / "net.json", tmp_path)
    network = backfeed.convert(tmp_path / "net.json", tmp_path / "folder")
    assert backfeed.load_network(tmp_path / "folder") == network
    exported = backfeed.to_pandapower(network)
    pp.runpp(exported, numba=False)
    assert np.abs(exported.res_bus.vm_pu.values[: len(net.bus)] - net.res_bus.vm_pu.values).max() < 1e-4


def test_ratings_ties_and_coordinates_come_through():
    network = backfeed.load_network(odd_net())
    assert (network.line("0").max_a, network.line("1").max_a) == (pytest.approx(360), pytest.approx(200))
    assert (network.bus("2").x, network.bus("2").y) == (2, 4)
    assert backfeed.load_network(pn.case33bw()).ties == {"32", "33", "34", "35", "36"}


def test_our_own_columns_survive_a_round_trip(tmp_path):
    town = backfeed.convert("town", tmp_path / "town.json")
    again = backfeed.load_network(tmp_path / "town.json")
    assert [(b.id, b.priority, b.customers, b.load_breaker, b.profile) for b in again.buses] == [
        (b.id, b.priority, b.customers, b.load_breaker, b.profile) for b in town.buses
    ]
    assert [(k.id, k.switch, k.switch_at, k.protection) for k in again.lines] == [
        (k.id, k.switch, k.switch_at, k.protection) for k in town.lines
    ]


def test_a_file_cannot_name_code_to_run(tmp_path):
    document = json.loads(pp.to_json(pn.case33bw()))
    document["_object"]["extra"] = {"_module": "this", "_class": "s", "_object": ""}
    (tmp_path / "net.json").write_text(json.dumps(document))
    assert len(backfeed.load_network(tmp_path / "net.json").buses) == 33
    assert "this" not in sys.modules


@pytest.mark.parametrize(
    "text", ["", "[1]", "[" * 100_000, '{"_class": "pandapowerNet", "_object": {"bus": 3}}'], ids=len
)
def test_other_json_is_refused(tmp_path, text):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(backfeed.InputError):
        backfeed.load_network(tmp_path / "net.json")
