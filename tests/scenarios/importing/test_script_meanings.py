"""What a script's devices, open terminals and shapes mean in an outage. Values are by hand, or from OpenDSS itself."""

import subprocess
import sys

import pytest

import backfeed
from support.circuits.opendss import Twin, largest_error_pu
from support.circuits.opendss_scripts import at_hour, bolted_fault_a, with_no_plant
from support.sketch import rows

FEEDER = """New Circuit.c basekv=12.47 bus1=s mvasc3=200 mvasc1=180
New Linecode.c r1=.3 x1=.4 r0=.7 x0=1.3 c1=0 c0=0 units=km normamps=400
New Line.head bus1=s bus2=a switch=y
New Line.ab bus1=a bus2=b linecode=c length=2 units=km
New Line.bc bus1=b bus2=c linecode=c length=2 units=km
New Load.b bus1=b kv=12.47 kw=300 pf=.95
New Load.c bus1=c kv=12.47 kw=600 pf=.95
"""
BREAKER = "New Relay.r monitoredobj=Line.head phasetrip=400 groundtrip=100 shots=1\n"
FUSE = "New Fuse.f monitoredobj=Line.bc ratedcurrent=100\n"
STEP_DOWN = "New Transformer.t buses=[c x] conns=[delta wye] kvs=[12.47 4.16] kvas=[2000 2000] xhl=5"
SHAPE = "New Loadshape.d npts=4 interval=6 mult=[{0} {0} {0} {0}]"


@pytest.fixture
def script(tmp_path):
    def write(extra, name="c.dss"):
        (tmp_path / name).write_text(f"{FEEDER}{extra}\nSet VoltageBases=[12.47 4.16 0.48]\nCalcVoltageBases\n")
        return tmp_path / name

    return write


def scenario(script, more):
    script.with_name("s.yaml").write_text(f"format: 1\nnetwork: {script.name}\nhorizon_min: 60\n{more}\n")
    return backfeed.load_scenario(script.with_name("s.yaml"))


def said(script):
    return "\n".join(backfeed.check(script))


@pytest.mark.parametrize(
    ("device", "fault", "expected"),
    [
        ("Recloser.r shots=4 recloseintervals=[3 6 9]", "bc, temporary: true", "trip head 0, reclose head 3"),
        ("Recloser.r numfast=0", "bc, temporary: true", "trip bc 0"),
        ("Recloser.r numfast=2 recloseintervals=[3 6 9]", "bc", "trip head 0, trip head 3, reclose head 9, trip bc 9"),
        ("Recloser.r shots=3 recloseintervals=[3 6]", "ab", "trip head 0, trip head 3, lockout head 9"),
        ("Recloser.r shots=1", "bc, temporary: true", "trip head 0"),
        ("Relay.r recloseintervals=[3 6 9]", "ab, temporary: true", "trip head 0, reclose head 3"),
        ("Relay.r", "bc, temporary: true", "trip bc 0"),
        ("Relay.r shots=1", "ab, temporary: true", "trip head 0"),
    ],
)
def test_reclosing_follows_the_files_shots(script, device, fault, expected):
    path = script(f"{FUSE}New {device} monitoredobj=Line.head phasetrip=400")
    result = backfeed.simulate(scenario(path, f"faults: [{{line: {fault}}}]"), time_limit_s=1)
    events = rows(result, "trip", "reclose", "lockout")
    assert ", ".join(f"{event} {line} {round(60 * time_min)}" for time_min, event, line in events) == expected


@pytest.mark.parametrize(
    "tie",
    [
        "\n".join(f"New Line.t{k} phases=1 bus1=s.{k} bus2=c.{k} switch=y enabled=no" for k in (1, 2, 3)),
        "New Transformer.t buses=[s c] kvs=[12.47 12.47] kvas=[2000 2000] xhl=5\nOpen Transformer.t 2",
        "New Transformer.t buses=[s c] kvs=[12.47 12.47] kvas=[2000 2000] xhl=5 enabled=no",
    ],
)
def test_what_a_script_opens_is_one_tie(script, tie):
    path = script(f"{BREAKER}Edit Line.bc switch=y\n{tie}")
    summary = backfeed.simulate(scenario(path, "faults: [{line: ab}]"), time_limit_s=1).summary
    assert (summary["operations"], summary["ens_kwh"]) == (2, pytest.approx(300 + 600 / 60))


def test_a_tie_that_is_open_at_one_end_is_live_from_the_other(script):
    path = script(f"{BREAKER}New Line.tie bus1=c bus2=s linecode=c c1=300 c0=300 length=8 units=km\nOpen Line.tie 2")
    assert largest_error_pu(backfeed.flow(path).v_node_pu, Twin(path)) < 2e-5
    assert rows(backfeed.simulate(scenario(path, "faults: [{line: tie}]")), "trip") == [(0, "trip", "head")]


def test_a_pick_up_counts_where_its_current_is_measured(script):
    path = script(
        f"{STEP_DOWN}\nNew Relay.r monitoredobj=Transformer.t monitoredterm=2 switchedobj=Line.head phasetrip=800"
    )
    found = backfeed.faults(path, weakest=True)
    assert found.reach == {"x": pytest.approx(bolted_fault_a(with_no_plant(path), "x", [1, 2]) / 800, rel=1e-3)}
    assert rows(backfeed.simulate(scenario(path, "faults: [{bus: x}]"), time_limit_s=1), "trip")[0][2] == "head"


def test_on_four_wires_reach_tries_phase_to_neutral(script):
    # The fault passes 0.25 km of 0.5 ohm/km twice, at 277 V:  1,108 A. To earth it would draw twice that.
    wires = "rmatrix=[.5|0 .5|0 0 .5|0 0 0 .5] xmatrix=[0|0 0|0 0 0|0 0 0 0] cmatrix=[0|0 0|0 0 0|0 0 0 0]"
    path = script(
        "New Transformer.t buses=[s x.1.2.3.4] conns=[delta wye] kvs=[12.47 .48] kvas=[9e4 9e4] xhl=1 %rs=[0 0]\n"
        f"New Reactor.n phases=1 bus1=x.4 r=1e-4 x=0\nNew Linecode.w nphases=4 units=km {wires}\n"
        "New Line.low phases=4 bus1=x.1.2.3.4 bus2=y.1.2.3.4 linecode=w length=.25 units=km\n"
        "New Relay.r monitoredobj=Line.low phasetrip=1000"
    )
    found = backfeed.faults(path)
    assert found.reach["y"] == pytest.approx(1.108, rel=2e-3)
    assert "a fault from phase to neutral" in found.notes[0]


@pytest.mark.parametrize(
    "extra",
    [
        "Edit Vsource.source bus2=s.4.4.4\nNew Reactor.n bus1=s.4 phases=1 r=18 x=0",
        "Edit Vsource.source bus2=star.1.1.1\nNew Reactor.n bus1=star.1 phases=1 r=18 x=0",
    ],
)
def test_a_sources_earthing_resistor_counts(script, extra):
    path = script(BREAKER + extra)
    found = backfeed.faults(path, weakest=True)
    assert 330 < found.i1_a["c"] == pytest.approx(bolted_fault_a(with_no_plant(path), "c", [1]), rel=1e-3)
    assert found.i1_a["c"] < 7200 / 18 and "fault currents at 4 of its buses are within" in said(path)


def test_currents_that_differ_from_opendss_are_not_called_checked(script):
    path = script(BREAKER + "Edit Vsource.source z1=[0.1 3] z2=[0.1 1] z0=[0.1 1]")
    found = backfeed.faults(path)
    assert found.i3_a["s"] == pytest.approx(7200 / 3, rel=0.02)
    notes = "\n".join(found.notes)
    assert "its fault currents differ from OpenDSS's own: at bus s" in notes
    assert "protection: not checked: reach and duty are not checked for certain, since at bus s" in notes
    backfeed.convert(path, path.with_name("folder"))
    assert "not checked for certain" in "\n".join(backfeed.faults(path.with_name("folder")).notes)


def test_a_system_with_no_earth_is_named_as_not_checked(script):
    found = backfeed.faults(
        script(BREAKER + "Edit Vsource.source r1=.1 x1=.8 r0=0 x0=1e10\nBatchedit Load..* conn=delta")
    )
    assert found.i1_a["c"] is None
    assert "earth faults are not checked at bus a, b, c, for want of a known path to earth" in "\n".join(found.notes)


@pytest.mark.parametrize(
    "extra",
    [
        SHAPE.format(-0.8) + "\nEdit Load.c daily=d",
        SHAPE.format(0.4) + "\nNew Load.n bus1=c kv=12.47 kw=-2000 pf=1 daily=d",
        SHAPE.format(0.4) + "\nEdit Load.c daily=d status=exempt\nSet LoadMult=0.5",
        SHAPE.format(0.4) + " qmult=[2 2 2 2]\nEdit Load.c daily=d",
        SHAPE.format(0.4) + "\nNew Load.more bus1=c kv=12.47 kw=2000 daily=d",
        SHAPE.format(0.97) + "\nEdit Vsource.source pu=1.02 daily=d",
        SHAPE.format(0.6) + "\nNew PVSystem.p bus1=c kv=12.47 kva=2000 pmpp=3000 daily=d",
        SHAPE.format(0.1) + "\nNew PVSystem.p bus1=c kv=12.47 kva=2000 pmpp=3000 daily=d",
        SHAPE.format(1.5) + "\nNew Generator.g bus1=c kv=12.47 kw=1000 pf=1 daily=d",
        SHAPE.format(-0.8) + " qmult=[2 2 2 2]\nEdit Load.c daily=d",
        SHAPE.format(600) + " qmult=[0 900 900 900] useactual=yes\nEdit Load.c daily=d",
        "New Loadshape.d npts=3 hour=[0 16 23] mult=[3 1 .2]\nEdit Load.c daily=d",
        "New Loadshape.d npts=3 interval=10 mult=[3 1 .2]\nEdit Load.c daily=d",
        SHAPE.format(1500) + " useactual=yes\nEdit Load.c daily=d\n~ kw=100 pf=.9",
    ],
)
def test_a_shape_means_what_it_does_in_daily_mode(script, extra):
    path = script(extra)
    twin, folder = at_hour(path, 12), path.with_name("folder")
    assert largest_error_pu(backfeed.flow(path).v_node_pu, twin) > 3e-4
    backfeed.convert(path, folder)
    for network in (path, folder):
        assert (
            largest_error_pu(backfeed.flow(scenario(network, "start: 2025-01-01 12:00"), at_min=0).v_node_pu, twin)
            < 5e-5
        )
    assert "and of that in daily mode" in said(path)


def test_a_load_loses_nothing_while_it_would_export(script):
    path = script(BREAKER + SHAPE.format(-0.8) + "\nEdit Load.c daily=d")
    summary = backfeed.simulate(scenario(path, "start: 2025-01-01 12:00\nfaults: [{line: ab}]")).summary
    assert (summary["ens_kwh"], summary["plans"][0]["objective"]) == pytest.approx((300, 300))


@pytest.mark.parametrize(
    ("extra", "where"),
    [
        (
            f"{SHAPE.format(1)}\nEdit Load.c daily=d\n"
            "New Storage.s bus1=c kv=12.47 kwrated=900 kva=900 kwhrated=9e3 dispmode=follow daily=d",
            "of its daily mode",
        ),
        (f"{STEP_DOWN}\nOpen Transformer.t 2 2", "at bus x"),
        ("New AutoTrans.t buses=[c x] kvs=[12.47 4.16] kvas=[2000 2000] xhx=5", "at bus x"),
    ],
    ids=["storage in time", "a dead node", "a bus left out"],
)
def test_the_note_compares_all_that_it_speaks_for(script, extra, where):
    notes = said(script(extra))
    assert "every phase is within" not in notes
    assert "differs from OpenDSS's own solution" in notes and where in notes


@pytest.mark.parametrize(
    "extra",
    [
        "New Load.up bus1=a.1 phases=1 kv=7.2 kw=300 pf=.9\nNew Load.down bus1=a.2 phases=1 kv=7.2 kw=300 pf=-.9",
        "New Load.up bus1=c.1 phases=1 kv=7.2 kw=-90 pf=.9\nNew Load.down bus1=c.2 phases=1 kv=7.2 kw=-90 pf=-.9",
        "Edit Load.c model=8 zipv=[1.5 -2.31 1.81 7.41 -11.97 5.56 0.5]",
        "New Storage.s bus1=c kv=12.47 kwrated=500 kwhrated=2000 state=discharging",
        "New Transformer.t buses=[c x] kvs=[12.47 4.16] kvas=[2000 2000]\nNew Load.x bus1=x.1 phases=1 kv=2.4 kw=300\n"
        "Open Transformer.t 1 2",
    ],
    ids=["kvar that cancel", "those of generation", "published shares", "storage at full power", "one limb open"],
)
def test_these_are_solved_as_in_opendss(script, extra):
    path = script(extra)
    assert largest_error_pu(backfeed.flow(path).v_node_pu, Twin(path)) < 2e-5 and "every phase is within" in said(path)


def test_a_fault_that_was_left_in_a_script_saved_as_text_is_no_part_of_it(script):
    plain_a, path = backfeed.faults(script("")).i3_a, script("New Fault.f bus1=c phases=3", "Master.txt")
    assert backfeed.faults(path).i3_a == pytest.approx(plain_a) and "faults left out" in said(path)


def test_a_motor_is_a_load_that_feeds_a_fault(script):
    # Its locked-rotor reactance is  0.08 + 0.1 * 4 / 4.1 = 0.178 pu.
    motor = "kv=12.47 kw=1200 kva=1500 conn=delta purs=.01 puxs=.08 purr=.01 puxr=.1 puxm=4"
    bus = backfeed.load_network(script(f"New IndMach012.m bus1=c {motor}")).bus("c")
    assert (bus.p_kw, bus.motor_fault_kva) == pytest.approx((1800, 1500 / 0.178), rel=0.01)


def test_a_transformer_has_its_normal_rating_if_the_script_gives_one(script):
    ratings_a = [
        backfeed.load_network(script(STEP_DOWN + own)).line("transformer.t").max_a for own in ("", " normhkva=1500")
    ]
    assert ratings_a == pytest.approx([kva / 3**0.5 / 4.16 for kva in (2000, 1500)])


def test_a_capacitor_watches_the_bus_of_any_element(script):
    # At four times the load its own bus falls below 117 V, and would switch it on. The source's does not.
    control = "New CapControl.k capacitor=k element=Vsource.source type=voltage on=117 off=119"
    network = backfeed.load_network(script(f"New Capacitor.k bus1=c kv=12.47 kvar=300\n{control}"))
    twin = Twin(script("New Capacitor.k bus1=c kv=12.47 kvar=300 states=[0]\nSet LoadMult=4"))
    assert twin.v_pu()["c.1"] < 117 / 120 < twin.v_pu()["s.1"]
    assert largest_error_pu(backfeed.flow(network, load_scale=4).v_node_pu, twin) < 2e-5


def test_a_scenarios_defaults_work_on_the_folder_as_on_the_file(script):
    path = script(BREAKER)
    backfeed.convert(path, folder := path.with_name("folder"))
    for network in (path, folder):
        read = scenario(network, "line_defaults: {switch: manual, max_a: 100}")
        assert [line.switch for line in read.network.lines] == ["manual", "none", "none"]
        assert any("line_defaults.max_a: this default changes nothing" in own for own in read.warnings)


def test_the_current_folder_stays(script, tmp_path):
    script("")
    steps = """import gc, os, backfeed
os.mkdir("first"), os.chdir("first")
import opendssdirect
os.chdir(".."), os.rmdir("first")
here = os.getcwd()
for _ in range(2):
    assert len(backfeed.load_network("c.dss").buses) == 4
    gc.collect()
    assert os.getcwd() == here and opendssdirect.Basic.AllowChangeDir()
"""
    assert subprocess.run([sys.executable, "-c", steps], cwd=tmp_path).returncode == 0
