import shutil
import sys

import pytest

import backfeed
from support.circuits.opendss import Twin, largest_error_pu
from support.importing import assert_restored
from support.reference import STORED, reference_path

CIRCUIT = """Clear
New Circuit.small basekv=11 pu=1.02 bus1=S r1=0 x1=0.0001 r0=0 x0=0.0001
New Line.head bus1=S bus2=a r1=0.4 x1=0.3 r0=1.2 x0=0.9 c1=200 c0=100 length=3 units=km
New Line.spur bus1=a bus2=b r1=0.4 x1=0.3 r0=1.2 x0=0.9 length=2 units=km  ! a comment
New Line.tie bus1=b bus2=S switch=yes enabled=no
New Transformer.T buses=[b low] kvs=[11 0.4] kvas=[500 500] xhl=5 %rs=[0.5 0.5] %noloadloss=0.2
~ wdg=2 tap=1.025
New Load.one bus1=low kv=0.4 kw=300 kvar=100
New Load.two bus1=a kv=11 kw=900 kvar=300 model=2
New Capacitor.C bus1=a kv=11 kvar=300
Set VoltageBases=[11 0.4]
CalcV
Solve
"""
DEVICES = """New Recloser.R monitoredobj=Line.head switchedobj=Line.head
New Fuse.F monitoredobj=Line.spur switchedobj=Line.spur ratedcurrent=100
Buscoords XY.csv
"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(extra="", **options):
        (tmp_path / "xy.csv").write_text("a, 1.5, 2\n")
        (tmp_path / "small.dss").write_text(CIRCUIT + extra + "\n")
        return backfeed.load_network(tmp_path / "small.dss", **options)

    return write_and_load


def notes(network):
    return "\n".join(network.warnings)


def test_devices_and_coordinates_come_along(load):
    network = load(DEVICES + "New SwtControl.lock switchedobj=Line.spur lock=yes")
    devices = {line.id: (line.protection, line.normally_open, line.locked_out) for line in network.lines}
    assert (devices["head"], devices["spur"]) == (("recloser", False, False), ("fuse", False, True))
    assert (network.ties, network.bus("a").x) == ({"tie"}, 1.5)


@pytest.mark.parametrize(
    "extra",
    [
        "var @kw=500\nn Load.three bus1=b.2 phases=1 kv=6.35 kw=@kw",
        "Solve loadmult=1.5",
        "Open Load.two 1",
        "New Load.three bus1=b kv=11 kw=1\nSet maxiterations=50\n~ kw=700",
        "New Load.three bus1=b kv=11 xfkva=1000 allocationfactor=0.6",
        "Load.two.kw=2000",
        "New Generator.g bus1=b kv=11 kw=400 pf=1 D=2",
        "New XYCurve.e npts=2 xarray=[0 1] yarray=[.9 .9]\nNew PVSystem.p bus1=b kv=11 kva=900 pmpp=900 effcurve=e",
        "New Line.n phases=4 bus1=low.1.2.3.0 bus2=far.1.2.3.4 r1=.02 x1=.01 r0=.02 x0=.01 c1=0 c0=0\n"
        "New Load.far bus1=far.1.4 phases=1 kv=.23 kw=30\nCalcV",
        "New Linecode.c r1=2 x1=2 units=km\nEdit Line.spur linecode=c length=2 units=km\0",
    ],
)
def test_what_a_script_says_is_what_is_solved(load, extra, tmp_path):
    plain = backfeed.flow(load()).v_node_pu
    network, twin = load(extra), Twin(tmp_path / "small.dss")
    assert largest_error_pu(backfeed.flow(network).v_node_pu, twin) < 1e-5
    assert max(abs(v - twin.v_pu()[node]) for node, v in plain.items()) > 1e-4
    assert "every phase is within" in notes(network)


def test_compile_changes_the_folder_and_paths_take_any_case(load, tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "first.dss").write_text("New Load.three bus1=b kv=11 kw=10")
    (tmp_path / "parts" / "second.dss").write_text("New Load.four bus1=b kv=11 kw=20")
    assert load("Compile PARTS\\First.dss\nRedirect second.DSS").bus("b").p_kw == 30


def test_failure_data_and_load_shapes(load, tmp_path):
    shape = "New Loadshape.day npts=2 interval=12 mult=[0.5 1]\nEdit Load.two daily=day\n"
    spur = load(shape + "Edit Line.spur faultrate=0.3 pctperm=20 repair=4").line("spur")
    assert (spur.failure_rate, spur.repair_min) == pytest.approx((0.3 * 2 * 0.2, 240))
    (tmp_path / "s.yaml").write_text("format: 1\nnetwork: small.dss\nhorizon_min: 1440\nstart: 2025-01-01 00:00\n")
    demand_kw = backfeed.simulate(backfeed.load_scenario(tmp_path / "s.yaml")).intervals.demand_kw
    assert (demand_kw.min(), demand_kw.max()) == pytest.approx((300 + 450, 300 + 900))


def test_what_would_act_on_the_machine_is_dropped_with_a_note(load, tmp_path):
    made = tmp_path / "made"
    traced = "New Regcontrol.r transformer=T winding=2 ptratio=2 debugtrace=yes"
    network = load(f"DOScmd echo x > {made}\nExport voltages {made}\n{traced}")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["small.dss", "xy.csv"]
    assert "commands that were not run: doscmd, export" in notes(network) and "debugtrace" in notes(network)


@pytest.mark.parametrize(
    "extra", ["New Generator.g bus1=a kv=11 kw=1 userm=model.dll", "Set mode=daily", "Distribute kw=9"]
)
def test_a_circuit_that_the_guard_may_have_changed_is_not_certified(load, extra):
    assert "not checked against OpenDSS" in (said := notes(load(extra))) and "is within" not in said


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        ("New Generator.g bus1=a colour=red", "line 14: a generator has no property 'colour'"),
        ("Redirect small.dss", "redirects to itself"),
        ("Redirect gone.dss", "there is no file"),
        ("New Line.x bus1=a bus2=c linecode=none", "line 14: OpenDSS refuses this"),
    ],
)
def test_bad_scripts_are_refused(load, extra, expected):
    with pytest.raises(backfeed.InputError, match=expected):
        load(extra)


def test_a_missing_extra_gets_its_install_command(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "opendssdirect", None)
    with pytest.raises(backfeed.InputError, match=r'pip install "\.\[opendss\]"'):
        load()


def test_the_balanced_equivalent_of_a_balanced_circuit_is_exact(load, tmp_path):
    network, twin = load(balanced=True), Twin(tmp_path / "small.dss")
    assert network.phasing is None and "balanced equivalent" in notes(network)
    assert backfeed.flow(network).v_pu == pytest.approx({n[:-2]: v for n, v in twin.v_pu().items()}, abs=1e-4)


def test_the_bundled_folder_needs_no_opendss(monkeypatch):
    twin = Twin(STORED / "valley.dss")
    monkeypatch.setitem(sys.modules, "opendssdirect", None)
    for network in ("valley", STORED / "network-format-3"):
        assert largest_error_pu(backfeed.flow(network).v_node_pu, twin) < 1e-5


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("loads.csv", "village,a,", "farm,a,", "loads.csv, row 2, column nodes: bus 'farm' has only phase b"),
        ("conductors.csv", "3.2 | 0.8 3.2 |", "3.2 |", "row 2, column r_matrix_ohm: .* need 6 numbers, not 4"),
        ("conductors.csv", "3.2 | 0.8 3.2 | 0.8 0.8 3.2", "3.2 0.8 0.8 | 3.2 0.8 | 3.2", "one number, then two"),
        ("regulators.csv", "boost-c", "boost-d", "row 4, column transformer: there is no transformer 'boost-d'"),
        ("lines.csv", "lane,dairy", "lane,chapel", "its ends share no phase"),
    ],
)
def test_bad_phase_tables_are_refused(file, old, new, expected, tmp_path):
    path = shutil.copytree(backfeed.copy_example("valley", tmp_path / "own").parent / "valley", tmp_path / "n") / file
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(backfeed.InputError, match=expected):
        backfeed.load_network(path.parent)


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("windings.csv", "pass,a,7.2", "pass,a,12.47", "does not fit the base_kv of their bus: boost-a"),
        ("regulators.csv", "boost-b,124", "boost-b,1.03", "far from those at their bus: boost-b"),
        ("loads.csv", "village,a,", "village,an,", "nothing else at their bus has: village-a"),
    ],
)
def test_doubtful_phase_tables_get_a_warning(file, old, new, expected, tmp_path):
    path = backfeed.copy_example("valley", tmp_path / "own").parent / "valley" / file
    assert not backfeed.check(path.parent)
    path.write_text(path.read_text().replace(old, new))
    assert expected in "\n".join(backfeed.check(path.parent))


def test_a_load_on_a_phase_that_never_comes_is_not_counted(load, tmp_path):
    network = load("New Line.one b.1 c.1 phases=1\nNew Load.lost bus1=c.2 phases=1 kv=6.35 kw=400\nCalcV")
    assert network.arrays.load_kva.real.sum() == 1200 and "while their bus is live: lost (400 kW)" in notes(network)
    buses = backfeed.copy_example("valley", tmp_path / "own").parent / "valley" / "buses.csv"
    buses.write_text(buses.read_text().replace("chapel,12.47,c", "chapel,12.47,ac"))
    lines = buses.with_name("lines.csv")
    lines.write_text(
        lines.read_text().replace("switch\n", "switch,phases\n").replace("100,manual\n", "100,manual,c\n", 1)
    )
    buses.with_name("loads.csv").write_text("name,bus,nodes,kv,p_kw\nbell,chapel,a,7.2,60\n")
    with pytest.raises(backfeed.InputError, match="would count as served: bell at bus chapel"):
        backfeed.check(buses.parent)


def test_a_released_folder_with_its_own_column_of_phases_stays_balanced(tmp_path):
    (tmp_path / "buses.csv").write_text("bus,base_kv,source,p_kw,q_kvar,phases\ns,11,1,0,0,3\na,11,0,90,0,1\n")
    (tmp_path / "lines.csv").write_text("line,from_bus,to_bus,r_ohm,x_ohm,normally_open\nl,s,a,1,1,0\n")
    network = backfeed.load_network(tmp_path)
    assert network.phasing is None and "format: 3" in notes(network)


# The total loads are those published for these feeders.
@pytest.mark.parametrize(
    ("file", "load_kw", "fault"),
    [
        ("13Bus/IEEE13Nodeckt.dss", 3466, None),
        ("37Bus/ieee37.dss", 2457, None),
        ("123Bus/IEEE123Switches.dss", 3490, "l105"),
        ("8500-Node/Master.dss", 10773, "x8223_48332_sw"),
        ("9500-Node/Master-unbal-initial-config.dss", 13669, None),
    ],
)
def test_the_ieee_feeders_as_converted_folders(file, load_kw, fault, tmp_path):
    backfeed.convert(script := reference_path("opendss", file), tmp_path / "folder")
    network = backfeed.load_network(tmp_path / "folder")
    assert network.arrays.load_kva.real.sum() == pytest.approx(load_kw, abs=0.5)
    assert largest_error_pu(backfeed.flow(network).v_node_pu, Twin(script)) < 1e-3
    if fault:
        assert_restored(tmp_path / "folder", tmp_path, fault)


def test_a_switch_has_no_length_and_is_said_to_be_remote(tmp_path):
    (script := tmp_path / "own.dss").write_text(
        "New Circuit.c basekv=11 bus1=s\nNew Line.sw bus1=s bus2=a switch=yes\n"
        "New Line.ab bus1=a bus2=b length=2 units=km\nNew Line.bc bus1=b bus2=c length=2\n"
        "New Load.c bus1=c kv=11 kw=10\nSet VoltageBases=[11]\nCalcVoltageBases\n"
    )
    network = backfeed.load_network(script)
    assert [line.length_km for line in network.lines] == [0, 2, None]
    assert "which switches are remote" in notes(network)
