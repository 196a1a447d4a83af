import re
import sys

import numpy as np
import opendssdirect
import pytest

import backfeed
from support.importing import assert_restored
from support.reference import reference_path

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
New Recloser.R monitoredobj=Line.head switchedobj=Line.head
New Fuse.F monitoredobj=Line.spur switchedobj=Line.spur ratedcurrent=100
Set VoltageBases=[11 0.4]
CalcV
Solve
Buscoords XY.csv
"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(extra=""):
        (tmp_path / "xy.csv").write_text("a, 1.5, 2\n")
        (tmp_path / "small.dss").write_text(CIRCUIT + extra)
        return backfeed.load_network(tmp_path / "small.dss")

    return write_and_load


def errors(network, script):
    """Our voltage error at each bus, our losses, and those of an OpenDSS that the importer has never touched."""
    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    dss(f'Redirect "{script}"')
    dss("Set MaxIterations=100 MaxControlIter=100")
    dss.Solution.Solve()
    assert dss.Solution.Converged()
    flow, errors_pu = backfeed.flow(network), []
    for bus, v_pu in flow.v_pu.items():
        if dss.Circuit.SetActiveBus(bus) >= 0:
            errors_pu.append(abs(v_pu - np.mean(dss.Bus.puVmagAngle()[::2])))
    assert len(errors_pu) >= len(network.buses) - 1  # all but the bus behind the source's own impedance
    return np.array(errors_pu), flow.loss_kw, dss.Circuit.Losses()[0] / 1e3


def assert_the_note_is_true(network, errors_pu, loss_kw, opendss_loss_kw):
    told = [
        float(text.replace(",", ""))
        for text in re.findall(r"[\d,]+\.\d+", network.warnings[-1].split("against OpenDSS")[1])
    ]
    assert told[:2] == pytest.approx([errors_pu.mean(), errors_pu.max()], abs=5e-4)
    assert told[3:] == pytest.approx([loss_kw, opendss_loss_kw], rel=2e-3, abs=0.06)


def test_a_balanced_circuit_comes_out_exact_with_its_devices(load, tmp_path):
    network = load()
    # OpenDSS would trip the recloser, which has no settings.
    (tmp_path / "plain.dss").write_text(re.sub("(New Recloser|New Fuse|Buscoords).*", "", CIRCUIT))
    errors_pu, loss_kw, opendss_loss_kw = errors(network, tmp_path / "plain.dss")
    assert errors_pu.max() <= 1e-4 and loss_kw == pytest.approx(opendss_loss_kw, abs=0.11)
    assert_the_note_is_true(network, errors_pu, loss_kw, opendss_loss_kw)
    devices = {line.id: (line.switch, line.protection, line.normally_open) for line in network.lines}
    assert devices["head"] == ("remote", "recloser", False)
    assert devices["spur"] == ("manual", "fuse", False)
    assert (network.ties, network.bus("a").x) == ({"tie"}, 1.5)


def test_commands_that_act_on_the_machine_are_not_run(load, tmp_path):
    network = load(
        f"DOScmd echo x > {tmp_path / 'made'}\nExport voltages {tmp_path / 'made'}\nSet DataPath={tmp_path / 'made'}"
    )
    assert not (tmp_path / "made").exists()
    assert "commands that were not run: doscmd, export" in "\n".join(network.warnings)


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        ("New Generator.g bus1=a kv=11 kw=1 userm=model.dll", "line 17: userm would load a library"),
        ("New Generator.g 3 a 11", "no property name"),
        ("Redirect small.dss", "redirects to itself"),
        ("Redirect gone.dss", "there is no file"),
        ("New Line.x bus1=a bus2=c linecode=none", "line 17: OpenDSS refuses this"),
    ],
)
def test_bad_scripts_are_refused(load, extra, expected):
    with pytest.raises(backfeed.InputError, match=expected):
        load(extra)


def test_a_missing_extra_gets_its_install_command(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "opendssdirect", None)
    with pytest.raises(backfeed.InputError, match=r'pip install "\.\[opendss\]"'):
        load()


# The total loads are those published for these feeders.
@pytest.mark.parametrize(
    ("file", "load_kw", "fault"),
    [
        ("13Bus/IEEE13Nodeckt.dss", 3466, None),
        ("123Bus/IEEE123Master.dss", 3490, "l105"),
        ("8500-Node/Master.dss", 10773, "x8223_48332_sw"),
    ],
)
def test_the_ieee_feeders(file, load_kw, fault, tmp_path):
    network = backfeed.load_network(reference_path("opendss", file))
    errors_pu, loss_kw, opendss_loss_kw = errors(network, reference_path("opendss", file))
    assert_the_note_is_true(network, errors_pu, loss_kw, opendss_loss_kw)
    assert network.arrays.load_kva.real.sum() == pytest.approx(load_kw, abs=0.5)
    assert errors_pu.mean() < 0.015 and loss_kw == pytest.approx(opendss_loss_kw, rel=0.15)
    if fault:
        assert_restored(reference_path("opendss", file), tmp_path, fault)
