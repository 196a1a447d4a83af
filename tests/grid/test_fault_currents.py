"""Fault currents against hand arithmetic, a dense matrix, pandapower, OpenDSS and Kersting's tables."""

import csv
import random
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from pandapower.shortcircuit import calc_sc

import backfeed
from backfeed import Battery, Bus, Generator, Line, Network
from backfeed.grid.compiled.shared import share
from backfeed.grid.phases.parts import Phasing
from backfeed.grid.protection.currents.area import cut_out
from backfeed.grid.protection.currents.records import GREATEST, REACH, SOURCE
from backfeed.grid.protection.currents.solver import FaultSolver
from backfeed.grid.protection.currents.survey import survey
from backfeed.grid.protection.currents.tables import laid_out
from backfeed.grid.state import Switching
from support.circuits.opendss import Twin
from support.random_cases import seeds
from support.reference import STORED, reference_path
from support.sketch import KW_PER_A, sketch

PHASE_V = 11_000 / 3**0.5
ONE_OHM = {"source_x_ohm": 1}


def reactance(ohm, **more):
    return {"r_ohm": 0, "x_ohm": ohm, **more}


def test_each_kind_of_fault_by_hand():
    source = {"source_sc_mva": 121, "source_r_over_x": 0, "source_r0_ohm": 0, "source_x0_ohm": 2, "source_v_pu": 1.05}
    network = sketch("A-a a-b b~c", {}, {"A": source}, A_a=reactance(3, r0_ohm=0, x0_ohm=10), a_b=reactance(1))
    found, volts = backfeed.faults(network), 1.05 * PHASE_V
    assert found.i3_a == pytest.approx({"A": volts, "a": volts / 4, "b": volts / 5, "c": None})
    assert found.i2_a["a"] == pytest.approx(1.05 * 11_000 / 8)
    assert found.i1_a == pytest.approx({"A": 3 * volts / 4, "a": 3 * volts / 20, "b": None, "c": None})


def test_a_sources_strength_does_not_change_the_power_flow():
    weak = sketch("A-a", {"a": 3000}, {"A": {"source_sc_mva": 5}})
    assert backfeed.flow(weak).v_pu == backfeed.flow(sketch("A-a", {"a": 3000})).v_pu


def test_a_source_of_unknown_strength_is_said_to_be_infinite_and_checks_nothing():
    found = backfeed.faults(sketch("A-a", {}, A_a=reactance(20, pickup_a=400, break_ka=0.1)))
    assert found.i3_a == {"A": None, "a": pytest.approx(PHASE_V / 20, rel=1e-5)}
    assert (found.reach, found.duty_ka, found.violations) == ({}, {}, [])
    assert any("infinitely strong" in note for note in found.notes)


def test_two_substations_in_parallel_add_up():
    network = sketch("A-a a~B", {}, {"A": ONE_OHM, "B": ONE_OHM}, A_a=reactance(1, break_ka=7), a_B=reactance(1))
    found = backfeed.faults(network, close_lines=["a~B"])
    assert found.i3_a["a"] == pytest.approx(PHASE_V)
    assert found.violations == ["line A-a: faces a fault current of 8.47 kA, and can break 7.00 kA"]  # 1 + 1/3 of 6.35
    assert not backfeed.faults(network).violations


def test_each_of_two_lines_in_parallel_sees_its_share():
    lines = {"A_a": reactance(3, pickup_a=1000), "A_a_": reactance(6, pickup_a=400)}
    found = backfeed.faults(sketch("A-a A-a'", {}, {"A": ONE_OHM}, **lines))
    assert (found.reach["a"], found.seen_by["a"]) == (pytest.approx(11_000 / 6 / 3 / 400), "line A-a'")


def test_a_new_state_is_worked_out_only_where_it_differs():
    """Each ohm between a fault and the grid is a line or a source. C and c are never touched."""
    relay, sources = reactance(1, pickup_a=100, break_ka=9), dict.fromkeys("ABC", ONE_OHM)
    network = sketch("A-a a-b b~B C-c", {}, sources, A_a=relay, a_b=reactance(1), b_B=relay, C_c=relay)
    machine = Generator(name="G", bus="a", p_max_kw=12_100, fault_pu=5)  # of 2 ohms, so the relay sees half
    solver, at = FaultSolver(network, [machine]), network.bus_index
    for open_lines, open_sources, running, surveyed, ohms in (
        ({"b~B"}, "", "", "ABCabc", {"a": 2, "b": 3}),
        ({"b~B"}, "", "G", "Aab", {"a": 2, "b": 4}),
        ({"b~B", "a-b"}, "", "", "Aab", {"a": 2}),
        ({"a-b"}, "", "", "Bb", {"a": 2, "b": 2}),
        ({"a-b"}, "A", "", "Aa", {"b": 2}),
        ({"a-b"}, "A", "", "", {"b": 2}),
        ({"A-a"}, "A", "", "ABab", {"a": 3, "b": 2}),
    ):
        readings = solver.readings(Switching(frozenset(open_lines), open_sources=frozenset(open_sources)), running)
        expected = {bus: 11_000 / 2 / ohm / 100 for bus, ohm in (ohms | {"c": 2}).items()}
        assert {bus: readings.reach[at[bus]] for bus in "abc" if readings.reach[at[bus]] < np.inf} == pytest.approx(
            expected
        )
        assert (readings.duty_a[network.line_index["A-a"]] > 0) == (not open_sources)
        buses = solver.tables.surveyed[: solver.tables.status[0].surveyed_count]
        assert sorted(buses) == sorted(at[bus] for bus in surveyed)


@pytest.mark.parametrize("is_phased", [False, True])
def test_an_area_that_is_cut_out_has_the_currents_of_its_own_ring(is_phased):
    """From B, 1 ohm of source and then three lines of 3 ohms in a ring. The relay carries two thirds to b."""
    ring = {"B_b": reactance(3, pickup_a=100, break_ka=9), "b_c": reactance(3), "B_c": reactance(3)}
    network = sketch("A-a a~b a~c B-b b-c B-c", {}, {"A": ONE_OHM, "B": ONE_OHM}, A_a=reactance(1, pickup_a=9), **ring)
    network = replace(network, phasing=Phasing() if is_phased else None)
    buses = np.array(sorted(network.bus_index[bus] for bus in "Bbc"))
    t, lines = cut_out(laid_out(network, ()), buses)
    assert [network.lines[k].id for k in lines] == ["B-b", "b-c", "B-c"]
    source, b, c = (buses.tolist().index(network.bus_index[bus]) for bus in "Bbc")
    t.closed[:], t.places["root"][source], t.seeds[0], t.status["seed_count"] = True, SOURCE, c, 1
    survey(share(t), REACH + GREATEST)
    assert t.places["reach"][[b, c]] == pytest.approx(np.array([2 / 3, 1 / 3]) * 11_000 / 2 / 3 / 100, rel=1e-4)
    assert t.places[c].i3 * t.places[c].base_a == pytest.approx(PHASE_V / 3, rel=1e-4)
    assert t.breakers["duty_a"] == pytest.approx([PHASE_V], rel=1e-4)


def test_a_machine_adds_to_the_fault_and_blinds_the_relay():
    """It is 2 ohms behind bus a, and so is the grid. Of a fault at b, the relay sees half."""
    machine = Generator(name="G", bus="a", p_max_kw=12_100, fault_pu=5)
    network = sketch("A-a a-b", {}, {"A": ONE_OHM}, A_a=reactance(1, pickup_a=100), a_b=reactance(4))
    with_machine = replace(network, generators=(machine,))
    assert backfeed.faults(with_machine).i3_a["b"] == pytest.approx(PHASE_V / 5)
    assert backfeed.faults(with_machine, weakest=True).i3_a["b"] == pytest.approx(PHASE_V / 6)
    assert backfeed.faults(with_machine).reach["b"] == pytest.approx(11_000 / 10 / 2 / 100)
    assert backfeed.faults(network).reach["b"] == pytest.approx(11_000 / 12 / 100)


def test_an_inverter_gives_its_limit_and_is_not_counted_on():
    battery = Battery(name="B", bus="a", p_max_kw=100 * KW_PER_A, energy_kwh=1)
    network = replace(sketch("A-a", {}, {"A": ONE_OHM}, A_a=reactance(1, pickup_a=100)), generators=(battery,))
    assert backfeed.faults(network).i3_a["a"] == pytest.approx(PHASE_V / 2 + 120)
    assert backfeed.faults(network).reach["a"] == pytest.approx(11_000 / 4 / 100)


def test_a_delta_winding_hides_an_earth_fault_from_the_earth_element_above_it():
    """Ohms at 0.4 kV. The fault draws 3 x 231 V / 0.03, and two phases at 11 kV carry 1 / sqrt(3) of that."""
    buses = Bus(id="A", base_kv=11, source=True, source_sc_mva=1e6), Bus(id="a", base_kv=0.4)
    settings = {"switch_at": "from", "pickup_a": 100, "earth_pickup_a": 1}
    unit = Line(id="T", from_bus="A", to_bus="a", tap_ratio=1, shift_deg=150, **reactance(0.01, **settings))
    found = backfeed.faults(Network(buses, (replace(unit, r0_ohm=0, x0_ohm=0.01),)))
    assert found.i1_a == {"A": None, "a": pytest.approx(23_094, rel=1e-4)}
    assert found.reach["a"] == pytest.approx(23_094 * 0.4 / 11 / 3**0.5 / 100, rel=1e-4)


def random_mesh(seed):
    rng, count = random.Random(seed), 12
    buses = [Bus(id=f"b{i}", base_kv=11) for i in range(count)]
    for i in range(rng.randint(1, 2)):
        ohms = {f"source_{name}_ohm": rng.uniform(0.1, 1) for name in ("r", "x", "r0", "x0")}
        buses[i] = replace(buses[i], source=True, **ohms)
    ends = [(rng.randrange(i), i) for i in range(1, count)] + [rng.sample(range(count), 2) for _ in range(seed % 4)]
    lines = [
        Line(
            id=f"l{k}",
            **dict(zip(("from_bus", "to_bus"), rng.sample([f"b{a}", f"b{b}"], 2), strict=True)),
            **{f"{name}_ohm": rng.uniform(0.1, 2) for name in ("r", "x", "r0", "x0")},
            pickup_a=rng.choice([None, rng.uniform(100, 600)]),
        )
        for k, (a, b) in enumerate(ends)
    ]
    return Network(tuple(buses), tuple(lines))


def dense_impedances(network, zero=""):
    def ohm(element, prefix=""):
        return complex(*(getattr(element, f"{prefix}{part}{zero}_ohm") for part in "rx"))

    y = np.diag([1 / ohm(bus, "source_") if bus.source else 0j for bus in network.buses])
    for line in network.lines:
        ends = [network.bus_index[line.from_bus], network.bus_index[line.to_bus]]
        y[np.ix_(ends, ends)] += np.array([[1, -1], [-1, 1]]) / ohm(line)
    return np.linalg.inv(y)


@pytest.mark.parametrize("is_phased", [False, True])
@pytest.mark.parametrize("seed", seeds(12))
def test_random_meshes_agree_with_a_dense_matrix(seed, is_phased):
    network = random_mesh(seed)
    z1, z0, index = dense_impedances(network), dense_impedances(network, "0"), network.bus_index
    if is_phased:
        network = replace(network, buses=tuple(replace(bus, phases="abc") for bus in network.buses))
    found = backfeed.faults(network)
    assert list(found.i3_a.values()) == pytest.approx(PHASE_V / abs(z1.diagonal()), rel=1e-5)
    assert list(found.i2_a.values()) == pytest.approx(5500 / abs(z1.diagonal()), rel=1e-5)
    assert list(found.i1_a.values()) == pytest.approx(3 * PHASE_V / abs((2 * z1 + z0).diagonal()), rel=1e-5)
    for bus, i in index.items():
        shares = {
            line: abs((z1[index[line.from_bus], i] - z1[index[line.to_bus], i]) / complex(line.r_ohm, line.x_ohm))
            for line in network.lines
        }
        seen = [share / line.pickup_a for line, share in shares.items() if line.pickup_a and share > 0.01]
        assert found.reach.get(bus) == (pytest.approx(max(seen) * 5500 / abs(z1[i, i]), rel=1e-5) if seen else None)


def oberrhein():
    net = pandapower.networks.mv_oberrhein()
    net.ext_grid[["s_sc_max_mva", "s_sc_min_mva", "rx_max", "rx_min"]] = 1000, 600, 0.1, 0.1
    return net


def cigre_with_a_low_side_tap():
    net = pandapower.networks.create_cigre_network_mv("pv_wind")
    taps = {"tap_side": "lv", "tap_neutral": 0, "tap_pos": 3, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    net.trafo = net.trafo.assign(**taps)
    net.switch.closed = True
    return net


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("make", [pandapower.networks.create_cigre_network_mv, cigre_with_a_low_side_tap, oberrhein])
def test_iec_60909_agrees_with_pandapower(make):
    net = make()
    net.sgen["k"], net.line["endtemp_degree"] = 1.3, 20
    for case in ("max", "min"):
        found = backfeed.faults(net, method="iec60909", weakest=case == "min")
        for fault, own_a in (("3ph", found.i3_a), ("2ph", found.i2_a)):
            calc_sc(net, fault=fault, case=case)
            assert [own_a[str(bus)] / 1e3 for bus in net.bus.index] == pytest.approx(list(net.res_bus_sc.ikss_ka), 2e-3)


@pytest.mark.filterwarnings("ignore")
def test_earth_faults_by_iec_60909_agree_with_pandapower():
    net = pp.create_empty_network()
    grid, station, end = (pp.create_bus(net, kv) for kv in (110, 20, 20))
    pp.create_ext_grid(net, grid, s_sc_max_mva=2000, rx_max=0.1, x0x_max=1.5, r0x0_max=0.2)
    zero = {"vk0_percent": 10, "vkr0_percent": 0.4, "mag0_percent": 1e6, "mag0_rx": 0, "si0_hv_partial": 0.9}
    pp.create_transformer_from_parameters(
        net, grid, station, 40, 110, 20, 0.3, 12, 0, 0, 150, vector_group="Dyn", **zero
    )
    zero = {"r0_ohm_per_km": 0.9, "x0_ohm_per_km": 1.2, "c0_nf_per_km": 0}
    pp.create_line_from_parameters(net, station, end, 4, 0.3, 0.35, 0, 0.3, **zero)
    calc_sc(net, fault="1ph")
    found = backfeed.faults(net, method="iec60909")
    assert [found.i1_a[str(bus)] / 1e3 for bus in net.bus.index] == pytest.approx(list(net.res_bus_sc.ikss_ka), 1e-3)


@pytest.mark.parametrize("script", ["valley.dss", "13Bus/IEEE13Nodeckt.dss", "123Bus/IEEE123Master.dss"])
def test_earth_faults_agree_with_the_fault_study_of_opendss(script):
    path = reference_path("opendss", script) if "/" in script else STORED / script
    found, dss, expected = backfeed.faults(path), Twin(path).dss, {}
    dss("Solve mode=faultstudy")
    for bus in (bus for bus, own_a in found.i1_a.items() if own_a):
        dss.Circuit.SetActiveBus(bus)
        z_ohm, volts = (np.array(own).view(complex) for own in (dss.Bus.ZscMatrix(), dss.Bus.Voc()))
        expected[bus] = abs(volts / z_ohm[:: len(volts) + 1]).max()
    assert len(expected) >= len(found.i1_a) - 1  # IEEE 123 has one delta system
    assert {bus: found.i1_a[bus] for bus in expected} == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("feeder", "script"),
    [("34", "ieee34Mod2_SC_Case_II.dss"), ("37", "ieee37_SC_Currents.dss"), ("123", "IEEE123Master-SC.dss")],
)
def test_three_phase_faults_agree_with_kersting(feeder, script):
    found = backfeed.faults(reference_path("opendss", "short-circuit", script))
    with reference_path("opendss", "short-circuit", "answers.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["feeder"] == feeder]
    errors = [(found.i3_a.get(row["node"]) or 0) / max(float(row[k]) for k in "abc") - 1 for row in rows]
    assert np.median(np.abs(errors)) < 0.005


def test_a_relay_sees_what_opendss_measures_through_regulators_and_a_one_phase_tie(tmp_path):
    script = (STORED / "valley.dss").read_text().replace("Solve", "BatchEdit Load..* enabled=no\nSolve")
    (tmp_path / "idle.dss").write_text(script)
    network, twin = backfeed.load_network(tmp_path / "idle.dss"), Twin(tmp_path / "idle.dss")
    lines = (replace(line, pickup_a=100) if line.id == "north-village" else line for line in network.lines)
    found = backfeed.faults(replace(network, lines=tuple(lines)), open_lines=["harbour-lane"], close_lines=["lane-tie"])
    twin.operate("open", "line", "harbour-lane")
    twin.operate("close", "line", "lane-tie")
    twin.dss("Set ControlMode=off\nNew Fault.f phases=1 bus1=lane.2 r=1e-6\nSolve")
    twin.dss.Circuit.SetActiveElement("Line.north-village")
    assert 100 * found.reach["lane"] == pytest.approx(max(twin.dss.CktElement.CurrentsMagAng()[::2]), rel=1e-4)


def test_hot_conductors_lower_only_the_least_fault_and_the_reach():
    # At 145 degrees, 2 ohms have become 3. With the source's 4 ohms that is 5.
    line = {"r_ohm": 2, "x_ohm": 0, "end_temp_c": 145, "pickup_a": 100}
    for phasing in (None, Phasing()):
        network = replace(sketch("A-a", {}, {"A": {"source_x_ohm": 4}}, A_a=line), phasing=phasing)
        greatest, least = backfeed.faults(network), backfeed.faults(network, weakest=True)
        assert (greatest.i3_a["a"], least.i3_a["a"]) == pytest.approx((PHASE_V / 20**0.5, PHASE_V / 5), rel=1e-4)
        assert greatest.reach["a"] == pytest.approx(11_000 / 10 / 100, rel=1e-4)


def test_motors_add_only_to_the_greatest_fault():
    motors = {"motor_fault_kva": 3**0.5 * 11 * 500, "motor_r_over_x": 0}
    network = sketch("A-a", {}, {"A": ONE_OHM, "a": motors}, A_a=reactance(1))
    assert backfeed.faults(network).i3_a["a"] == pytest.approx(PHASE_V / 2 + 500, rel=1e-4)
    assert backfeed.faults(network, weakest=True).i3_a["a"] == pytest.approx(PHASE_V / 2, rel=1e-4)


def test_an_earthing_transformer_gives_an_unearthed_system_its_earth_fault():
    # 3 V / (2 * 2 + 3 + 23) ohms.
    line, source = reactance(1, r0_ohm=0, x0_ohm=3, earth_pickup_a=50), {**ONE_OHM, "source_x0_ohm": 1e9}
    for phasing in (None, Phasing()):
        unearthed, earthed = (
            backfeed.faults(replace(sketch("A-a", {}, {"A": source | more}, A_a=line), phasing=phasing))
            for more in ({}, {"earthing_x0_ohm": 23})
        )
        assert (unearthed.i1_a["a"], earthed.i1_a["a"]) == (None, pytest.approx(PHASE_V / 10, rel=1e-4))
        told = ["earth faults are not checked at bus a" in "".join(own.notes) for own in (unearthed, earthed)]
        assert told == [True, False]


def test_a_stored_folder_with_a_vector_group_and_motors():
    # At the works the positive sequence has 1 + 1 + 2 ohms, beside the motors' 40. The zero one has 1 + 15 + 6.
    network = backfeed.load_network(STORED / "network-format-4")
    assert backfeed.faults(network).i1_a["works"] == pytest.approx(3 * PHASE_V / (2 * 160 / 44 + 22), rel=1e-4)
    assert (network.line("feeder").dead_times_s, network.warnings) == ([0.5, 15], ())
