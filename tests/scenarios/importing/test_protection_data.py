"""Protection data from other programs, in our own files, and missing."""

import shutil
from dataclasses import replace

import pandapower as pp
import pandapower.networks
import pytest
from pandapower.protection.protection_devices.fuse import Fuse

import backfeed
from support.circuits.pandapower_nets import random_net
from support.reference import STORED

FEEDER = """Clear
New Circuit.c basekv=11 bus1=A r1=0 x1=1 r0=0 x0=2
New Line.head bus1=A bus2=b r1=1 x1=1 r0=3 x0=3 c1=0 c0=0
New Line.middle bus1=b bus2=c like=head
New Line.spur bus1=c bus2=d like=head
New Line.end bus1=d bus2=e like=head
New Line.last bus1=e bus2=f like=head
New TCC_Curve.link npts=2 c_array=[2 20] t_array=[300 0.1]
New TCC_Curve.amperes npts=2 c_array=[50 500] t_array=[10 0.1]
New Relay.r monitoredobj=Line.head phasecurve=very_inv phasetrip=400 groundcurve=very_inv groundtrip=80
New Recloser.r monitoredobj=Line.middle phasetrip=200 groundtrip=1e6
New Fuse.f monitoredobj=Line.spur fusecurve=link ratedcurrent=40
New Relay.s monitoredobj=Line.end phasecurve=amperes
New Recloser.unset monitoredobj=Line.last
New Generator.g bus1=b kv=11 kw=800 pf=1 kva=1000 xdpp=0.25
New PVSystem.p bus1=b kv=11 pmpp=100 kva=125
Set VoltageBases=[11]
CalcVoltageBases
""".replace(" like=head", " r1=1 x1=1 r0=3 x0=3 c1=0 c0=0")


def test_opendss_gives_its_settings_and_its_units_strength(tmp_path):
    (tmp_path / "feeder.dss").write_text(FEEDER)
    network = backfeed.load_network(tmp_path / "feeder.dss")
    assert {line.id: (line.pickup_a, line.earth_pickup_a) for line in network.lines} == {
        "head": (400, 80),
        "middle": (200, None),
        "spur": (80, None),
        "end": (50, None),
        "last": (None, None),
    }
    assert [(unit.fault_kva, unit.has_inverter) for unit in network.generators] == [
        (pytest.approx(4000), False),
        (pytest.approx(150), True),
    ]
    assert any("no overcurrent setting" in note and "recloser.unset" in note for note in network.warnings)
    balanced = backfeed.faults(tmp_path / "feeder.dss", balanced=True)
    assert not balanced.reach and any(note.startswith("protection: not checked") for note in balanced.notes)


def test_a_source_whose_voltage_is_not_among_the_bases_keeps_its_own(tmp_path):
    unit = "New Transformer.t buses=[A b] kvs=[110 11] kvas=[1000 1000] xhl=10 %rs=[0 0]"
    (tmp_path / "f.dss").write_text(
        f"New Circuit.c basekv=110 bus1=A r1=0 x1=1e-3\n{unit}\nSet VoltageBases=[11]\nCalcV\n"
    )
    assert backfeed.faults(tmp_path / "f.dss").i3_a["b"] == pytest.approx(10_000 / 3**0.5 / 11, rel=1e-4)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("is_saved", [False, True])
def test_pandapower_gives_its_relays_fuses_and_disconnectors(is_saved, tmp_path):
    from pandapower.protection.example_grids import idmt_relay_net
    from pandapower.protection.protection_devices.ocrelay import OCRelay

    net = idmt_relay_net(open_loop=True)
    relay = OCRelay(net, switch_index=0, oc_relay_type="IDMT", time_settings=[1, 0.5])
    fuse = Fuse(net, switch_index=2, fuse_type="HV 100A")
    net.switch.loc[1, "type"] = "DS"
    pp.to_json(net, str(tmp_path / "net.json"))
    network = backfeed.load_network(tmp_path / "net.json" if is_saved else net)
    head, fused, plain = (network.line(str(net.switch.element[k])) for k in (0, 2, 1))
    assert (head.pickup_a, head.protection) == (pytest.approx(1e3 * relay.I_s), "breaker")
    assert (fused.pickup_a, fused.protection) == (fuse.i_start_a, "fuse")
    assert (plain.load_break, head.load_break) == (False, True)
    assert network.buses[0].source_sc_mva == net.ext_grid.s_sc_max_mva[0]


@pytest.mark.parametrize("target", ["folder", "net.json"])
def test_the_data_survive_a_conversion(target, tmp_path):
    backfeed.convert("town", tmp_path / target)
    before, after = backfeed.faults("town"), backfeed.faults(tmp_path / target)
    assert len(before.reach) == 95 and len(before.duty_ka) == 8
    for name in ("i3_a", "i1_a", "reach", "duty_ka"):
        assert getattr(after, name) == pytest.approx(getattr(before, name))


@pytest.mark.parametrize(
    ("override", "told"),
    [
        ("lines: {Kiln-Inn: {r0_ohm: 1}}", "needs both parts"),
        ("lines: {Kiln-Inn: {break_ka: 12500}}", "Give it in kA"),
        ("lines: {Kiln-Inn: {pickup_a: 0}}", "pickup_a"),
        ("buses: {Works: {source_sc_min_mva: 300}}", "below source_sc_min_mva"),
        ("generators: [{name: G, bus: Inn, p_max_kw: 9, pickup_a: 5}]", "forms none"),
    ],
)
def test_bad_data_get_a_clear_error(override, told, tmp_path):
    (tmp_path / "s.yaml").write_text(f"format: 1\nnetwork: moor\nhorizon_min: 9\n{override}\n")
    with pytest.raises(backfeed.InputError, match=told):
        backfeed.load_scenario(tmp_path / "s.yaml")


def test_a_report_says_once_that_protection_was_not_checked(tmp_path):
    backfeed.simulate(backfeed.load_scenario("hand6")).save_report(tmp_path / "report.html")
    text = "Protection: not checked: it needs source_sc_mva at each source, and pickup_a and break_ka on each device."
    assert (tmp_path / "report.html").read_text("utf-8").count(text) == 1


def with_a_strong_source(scenario):
    buses = tuple(replace(bus, source_sc_mva=100) if bus.source else bus for bus in scenario.network.buses)
    return replace(scenario, network=replace(scenario.network, buses=buses))


def test_a_study_from_before_protection_goes_on_without_it_and_says_so(tmp_path):
    folder = shutil.copytree(STORED / "study-format-2", tmp_path / "old")
    scenario = backfeed.load_scenario(folder / "scenario.yaml")
    with pytest.warns(UserWarning, match="began without protection data"):
        backfeed.study(with_a_strong_source(scenario), folder, workers=1)
    backfeed.study(scenario, tmp_path / "new", workers=1)
    with pytest.raises(backfeed.InputError, match="other inputs"):
        backfeed.study(with_a_strong_source(scenario), tmp_path / "new", workers=1)


def one_line_net(**grid):
    net = pp.create_empty_network()
    a, b = pp.create_bus(net, 0.4), pp.create_bus(net, 0.4)
    pp.create_ext_grid(net, a, **{"s_sc_max_mva": 10, "rx_max": 0.1} | grid)
    pp.create_line_from_parameters(net, a, b, 0.1, 0, 0.1, 0, 1)
    return net


def test_a_slack_generator_is_a_source_of_its_own_size():
    net = one_line_net()
    pp.create_gen(net, standby := pp.create_bus(net, 0.4), 0, sn_mva=0.25, slack=True, xdss_pu=0.1, cos_phi=1)
    pp.create_switch(net, 1, standby, "b", closed=False)
    network = backfeed.load_network(net)
    assert (network.bus("2").source_max_kva, network.bus("2").source_sc_mva) == pytest.approx((250, 2.5))
    assert any("slack generators taken as sources that always run" in own for own in network.warnings)


def test_an_infinite_grid_is_read():
    found = backfeed.faults(one_line_net(s_sc_max_mva=1e30))
    assert found.i3_a["1"] == pytest.approx(400 / 3**0.5 / 0.01, rel=1e-4)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(6))
def test_a_random_nets_currents_survive_a_conversion(seed, tmp_path):
    backfeed.convert(net := random_net(seed), tmp_path / "folder")
    assert (tmp_path / "folder" / "network.yaml").read_text() == "format: 6\n"  # for its switches' names
    assert backfeed.load_network(tmp_path / "folder") == backfeed.load_network(net)
