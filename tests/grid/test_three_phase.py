import math
import random

import numpy as np
import pytest

import backfeed
from backfeed.grid.checks.envelope import Envelope
from backfeed.grid.checks.safety import find_breaches
from backfeed.grid.elements import Bus, Line
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.network import Network
from backfeed.grid.state import Operation, State, Switching
from support.circuits.opendss import HEAD, TAIL, Twin, largest_error_pu, node_voltages, random_script
from support.random_cases import seeds

REGULATED = (
    HEAD
    + """New Line.head bus1=s bus2=a linecode=p3 length=6 units=km
New Transformer.r buses=[a b] kvs=[12.47 12.47] kvas=[5000 5000] xhl=.1
New Line.on bus1=b bus2=c linecode=p3 length=4 units=km
New Load.c bus1=c kv=12.47 kw=1500 kvar=700
New Load.c2 bus1=c.2 phases=1 kv=7.2 kw=300 kvar=100
"""
)
REGULATOR = "New Regcontrol.r transformer=r winding=2 vreg=124 band=2 "
EXPORT = "\nNew Load.export bus1=c kv=12.47 kw=-4000 kvar=0 vmaxpu=1.3"
CAPACITOR = "New Capacitor.k bus1=c kv=12.47 kvar=900 states=[0]\nNew Capcontrol.k capacitor=k element=Line.on "


def loaded(tmp_path, text):
    (tmp_path / "own.dss").write_text(text)
    return backfeed.load_network(tmp_path / "own.dss"), Twin(tmp_path / "own.dss")


def test_a_one_phase_line_by_hand():
    """V (V0 - V) / R = P, with all 100 kW on the one phase."""
    buses = Bus(id="s", base_kv=11, source=True), Bus(id="a", base_kv=11, phases="b", p_kw=100)
    network = Network(buses, (Line(id="l", from_bus="s", to_bus="a", r_ohm=20, x_ohm=0),))
    flow, v0 = FlowSolver(network).solve(State(Switching.normal(network))), 11e3 / math.sqrt(3)
    v = (v0 + math.sqrt(v0**2 - 4 * 20 * 100e3)) / 2
    assert flow.phase_v_pu[1, 1] == pytest.approx(v / v0, abs=1e-6)
    assert flow.phase_a[0] == pytest.approx([0, 100e3 / v, 0], abs=1e-4)
    (breach,) = find_breaches(flow, Envelope.rated(network, 0.95, 1.05))
    assert breach.phrase() == f"voltage {v / v0:.4f} pu is below 0.9500 on phase b"


@pytest.mark.parametrize("seed", seeds(12))
def test_random_feeders_follow_opendss_through_loops_and_outages(seed, tmp_path):
    network, twin = loaded(tmp_path, random_script(seed))
    solver, switching, positions = FlowSolver(network), Switching.normal(network), ()
    lateral = random.Random(seed).choice(["a1-a1l", "b2-b2l", "a3-a3l"])
    for step in ("close tie1", "close tie3", "open b1-b2", "open tie1", "close b1-b2", "open tie3", f"open {lateral}"):
        verb, line = step.split()
        switching = switching.after(Operation(verb, "line", line))
        twin.operate(verb, "line", line)
        flow = solver.solve(State(switching, {}, positions))
        positions = flow.positions
        assert twin.solve()
        assert largest_error_pu(node_voltages(flow), twin) < 1e-5, step
        for name, (amps, _) in twin.line_a().items():
            assert flow.current_a[network.line_index[name]] == pytest.approx(amps, abs=0.02, rel=1e-4)


@pytest.mark.parametrize(
    "control",
    [
        REGULATOR,
        REGULATOR + "r=3 x=5 ctprim=200",
        REGULATOR + "ptphase=min",
        REGULATOR + "r=9 x=9 ctprim=100 vlimit=126",
        REGULATOR + "bus=c",
        REGULATOR + "reversible=yes revneutral=yes" + EXPORT,
        REGULATOR + "reversible=yes cogen=yes revvreg=118 revband=2" + EXPORT,
        CAPACITOR + "type=voltage ptratio=60 on=121 off=128",
        CAPACITOR + "type=kvar on=600 off=-300",
        CAPACITOR + "type=current ctratio=1 on=60 off=30",
    ],
)
def test_controls_settle_where_those_of_opendss_do(control, tmp_path):
    """From the neutral position, and so not from the solution that the import took."""
    network, twin = loaded(tmp_path, f"{REGULATED}{control}\n{TAIL}")
    start = 5 if "revneutral" in control else 0
    flow = FlowSolver(network).solve(State(Switching.normal(network), {}, (start, 0)[: len(network.control_ids)]))
    assert flow.positions[0] != start
    assert largest_error_pu(node_voltages(flow), twin) < 1e-5


def test_a_regulator_keeps_its_direction_while_little_flows(tmp_path):
    text = REGULATED + REGULATOR + "reversible=yes revneutral=yes revthreshold=2000 revdelay=1"
    text += "\nNew Line.sun bus1=c bus2=d switch=yes\nNew Load.sun bus1=d kv=12.47 kw=-4500 kvar=0 vmaxpu=1.3\n"
    network, twin = loaded(tmp_path, text + TAIL)
    twin.operate("open", "line", "sun")
    solver, without_sun = FlowSolver(network), Switching(frozenset({"sun"}))
    flow = solver.solve(State(without_sun))
    assert twin.solve() and largest_error_pu(node_voltages(flow), twin) < 1e-5
    assert flow.positions == (0, 1) and solver.solve(State(without_sun, {}, (0, 0))).positions[0] > 0


def test_a_dark_capacitor_goes_where_that_of_opendss_does(tmp_path):
    control = (
        CAPACITOR.replace(" states=[0]", "")
        + "type=kvar on=5000 off=500 voltoverride=yes ptratio=60 vmin=100 vmax=140\n"
    )
    network, twin = loaded(tmp_path, REGULATED + control + TAIL)
    twin.operate("open", "line", "head")
    twin.solve()
    twin.dss.Capacitors.First()
    solver = FlowSolver(network)
    assert solver.solve(State(Switching.normal(network))).positions == (0,)
    assert solver.solve(State(Switching(frozenset({"head"})))).positions == tuple(twin.dss.Capacitors.States()) == (1,)


def test_a_control_that_hunts_is_named_and_judged_at_its_worst(tmp_path):
    hunting = CAPACITOR + "type=voltage ptratio=60 on=119.5 off=119.6\n"
    (tmp_path / "hunting.dss").write_text(REGULATED + hunting + TAIL)
    flow = backfeed.flow(tmp_path / "hunting.dss")
    _, without = loaded(tmp_path, REGULATED + TAIL)
    assert any("capacitor.k never comes to rest" in note for note in flow.notes)
    assert flow.v_min_pu == pytest.approx(min(without.v_pu().values()), abs=1e-5)


def test_a_one_phase_tie_serves_only_its_phase():
    network = backfeed.load_network("valley")
    solver, limits = FlowSolver(network), Envelope.rated(network, 0, 2)
    flow = solver.solve(State(Switching(frozenset({"pass-fork", "main-tie"}))))
    dark = {network.buses[i].id for i in np.flatnonzero(flow.topology.unserved)}
    assert dark == {"mill", "chapel"} and flow.topology.is_live("mill")
    assert [(own.kind, own.id) for own in find_breaches(flow, limits)] == [("lost_phase", "mill")]
    assert not find_breaches(solver.solve(State(Switching(frozenset({"pass-fork", "main-tie", "fork-mill"})))), limits)


@pytest.mark.parametrize(
    ("service", "bases"),
    [
        ("buses=[c x] conns=[wye delta] kvs=[12.47 .24]\nNew Load.x bus1=x conn=delta kv=.24", ".48 .208"),
        ("phases=1 buses=[c.1 x.1] kvs=[7.2 .24]\nNew Load.x bus1=x.1 phases=1 kv=.24", ".48"),
        ("phases=1 buses=[c.1.2 x.1.2] kvs=[12.47 .24]\nNew Load.x bus1=x.1.2 phases=1 kv=.24", ".24"),
        (
            "phases=1 windings=3 buses=[c.1 x.1.0 x.0.2] kvs=[7.2 .12 .12]\nNew Load.x bus1=x.1.2 phases=1 kv=.24",
            ".24",
        ),
    ],
)
def test_a_service_is_judged_on_its_own_voltage_whatever_base_it_was_given(service, bases, tmp_path):
    text = f"{REGULATED}New Transformer.x {service} kw=90\nSet VoltageBases=[12.47 {bases}]\nCalcV\n"
    network, twin = loaded(tmp_path, text)
    twin.dss.Circuit.SetActiveElement("Load.x")
    first, second = np.array(twin.dss.CktElement.Voltages()).view(complex)[:2]
    flow = FlowSolver(network).solve(State(Switching.normal(network)))
    assert flow.v_least_pu[network.points.bus == network.bus_index["x"]][0] == pytest.approx(
        abs(first - second) / 240, abs=1e-4
    )
    assert "every phase is within" in network.warnings[-1]
