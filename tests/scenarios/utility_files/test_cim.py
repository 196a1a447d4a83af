import gzip
import random
import shutil
import zipfile

import opendssdirect
import pytest
from pytest import approx

import backfeed
from backfeed import InputError, load_network
from support.importing import assert_restored, far_end_pu, has_note

CGMES_2, CGMES_3 = "http://iec.ch/TC57/2013/CIM-schema-cim16#", "http://iec.ch/TC57/CIM100#"
CIRCUIT = """
new circuit.own basekv=33 pu=1.02 bus1=grid r1=0.1 x1=1 r0=0.2 x0=2
new transformer.main buses=[grid bar] conns=[delta wye] kvs=[33 11] kvas=[8000 8000] xhl=7 %rs=[0.4 0.4]
new linecode.uneven nphases=3 units=km rmatrix=[.3|.1 .32|.09 .1 .31] xmatrix=[.7|.3 .68|.25 .3 .71]
~ cmatrix=[9|-2 9|-1 -2 9]
new linecode.one nphases=1 units=km rmatrix=[.9] xmatrix=[.8] cmatrix=[7]
new wiredata.acsr runits=km rac=0.25 gmrunits=cm gmrac=0.7 radunits=cm diam=1.8 normamps=450
new linespacing.arm nconds=4 nphases=3 units=m x=[-1 0.2 1 0] h=[9 9.5 9 7.5]
new line.trunk bus1=bar bus2=a linecode=uneven length=2 units=km
new line.cut bus1=a bus2=b switch=yes
new line.poles bus1=b bus2=c spacing=arm wires=[acsr acsr acsr acsr] length=1.5 units=km earthmodel=carson
new line.spur bus1=a.2 bus2=d.2 phases=1 linecode=one length=3 units=km
new line.tie bus1=bar bus2=c switch=yes
open line.tie 2
new load.mill bus1=c conn=delta kv=11 kw=1500 kvar=700 vminpu=0.7
new load.farm bus1=d.2 phases=1 kv=6.351 kw=300 kvar=100 model=2
new load.pump bus1=b.1.3 phases=1 conn=delta kv=11 kw=400 kvar=150 model=5 vminpu=0.7
new capacitor.bank bus1=c kv=11 kvar=450
set voltagebases=[33 11]
calcvoltagebases
set tolerance=1e-8
solve
"""


def thing(kind, key, about=False, **values):
    parts = (
        f'<cim:{kind}.{name} rdf:resource="{own}"/>'
        if str(own).startswith(("#", "http"))
        else f"<cim:{kind}.{name}>{own}</cim:{kind}.{name}>"
        for name, own in values.items()
    )
    mark = f'rdf:about="#{key}"' if about else f'rdf:ID="{key}"'
    return f"<cim:{kind} {mark}>{''.join(parts)}</cim:{kind}>\n"


def document(things, space=CGMES_2):
    rdf = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
    return f'<?xml version="1.0"?>\n<rdf:RDF xmlns:rdf="{rdf}" xmlns:cim="{space}">\n{"".join(things)}</rdf:RDF>\n'


def profiles(node="ConnectivityNode", tie=None):
    """Grid --T (110/20 kV)-- Bar --CB-- A --L (1 + j2 ohms)-- B, and an open tie from Bar to B."""
    eq = [thing("BaseVoltage", f"v{kv}", nominalVoltage=kv) for kv in (110, 20)]
    tp = [thing(node, f"_{own}", name=own) for own in ("Grid", "Bar", "A", "B")]
    for kind, name, buses, values in (
        ("ExternalNetworkInjection", "Net", ["Grid"], {}),
        ("PowerTransformer", "T", ["Grid", "Bar"], {}),
        ("Breaker", "CB", ["Bar", "A"], {"normalOpen": "false", "breakingCapacity": 16000}),
        ("ACLineSegment", "L", ["A", "B"], {"r": 1, "x": 2, "length": 4}),
        ("Disconnector", "Tie", ["Bar", "B"], {"normalOpen": "true"} if tie is None else tie),
        ("ConformLoad", "Town", ["B"], {}),
    ):
        eq.append(thing(kind, f"_{name}", name=name, **values))
        for k, bus in enumerate(buses, 1):
            eq.append(thing("Terminal", f"{name}{k}", ConductingEquipment=f"#_{name}", sequenceNumber=k))
            tp.append(thing("Terminal", f"{name}{k}", True, **{node: f"#_{bus}"}))
    for k, (kv, r, x) in enumerate(((110, 3.025, 60.5), (20, 0, 0)), 1):  # 0.1 + j2 ohms at 20 kV
        links = {"PowerTransformer": "#_T", "Terminal": f"#T{k}", "BaseVoltage": f"#v{kv}"}
        eq.append(thing("PowerTransformerEnd", f"end{k}", endNumber=k, ratedU=kv, ratedS=25, r=r, x=x, **links))
    eq.append(thing("OperationalLimitSet", "set", Terminal="#L1"))
    for word, amps, lasts in (("patl", 300, {}), ("tatl", 380, {"acceptableDuration": 1200})):
        eq.append(thing("OperationalLimitType", word, limitType=f"{CGMES_2}LimitTypeKind.{word}", **lasts))
        eq.append(
            thing("CurrentLimit", f"a{amps}", value=amps, OperationalLimitSet="#set", OperationalLimitType=f"#{word}")
        )
    return {"eq": eq, "tp": tp, "ssh": [thing("ConformLoad", "_Town", True, p=4, q=1.5)]}


def written(folder, parts, space=CGMES_2):
    folder.mkdir(exist_ok=True)
    for name, things in parts.items():
        (folder / f"{name}.xml").write_text(document(things, space))
    return folder


@pytest.mark.parametrize("node, space", [("ConnectivityNode", CGMES_3), ("TopologicalNode", CGMES_2)])
def test_a_balanced_model_has_the_voltage_worked_out_by_hand(tmp_path, node, space):
    folder = written(tmp_path, profiles(node), space)
    assert backfeed.flow(folder).v_pu["B"] == approx(far_end_pu(20, 1.1 + 4j, 4000 + 1500j), abs=1e-6)
    breaker, line, tie = map(load_network(folder).line, ("CB", "L", "Tie"))
    assert (breaker.protection, breaker.switch, breaker.break_ka) == ("breaker", "remote", 16)
    assert (line.switch, line.max_a, line.emergency_a, line.length_km) == ("none", 300, 380, 4)
    assert (tie.normally_open, tie.switch, tie.load_break) == (True, "manual", False)


@pytest.mark.parametrize(
    "values, terminal, is_open",
    [
        ({"open": "true", "normalOpen": "false"}, "true", True),
        ({"open": "false", "normalOpen": "true"}, "true", False),
        ({"inService": "false"}, "true", True),
        ({}, "false", True),
        ({}, "true", False),
    ],
)
def test_each_spelling_of_open(tmp_path, values, terminal, is_open):
    parts = profiles(tie=values)
    parts["ssh"].append(thing("Terminal", "Tie2", True, connected=terminal))
    assert load_network(written(tmp_path, parts)).line("Tie").normally_open == is_open


def test_with_no_set_points_the_loads_come_from_a_solution(tmp_path):
    parts = profiles() | {"ssh": []}
    assert has_note(load_network(written(tmp_path, parts)), "no load has a power")
    parts["sv"] = [thing("SvPowerFlow", "flow", Terminal="#Town1", p=3, q=1)]
    assert load_network(written(tmp_path, parts)).bus("B").p_kw == 3000


def test_what_is_not_used_gets_a_note(tmp_path):
    parts = profiles()
    parts["eq"] += thing("StaticVarCompensator", "svc", name="Steady"), thing("ACLineSegment", "_L", True, sag=2)
    parts["eq"].append(thing("Terminal", "t", ConductingEquipment="#svc", ConnectivityNode="#_B"))
    network = load_network(written(tmp_path, parts))
    assert has_note(network, "StaticVarCompensator Steady") and has_note(network, "ACLineSegment sag")


@pytest.mark.parametrize("seed", range(6))
def test_how_a_model_is_split_named_and_packed_changes_nothing(tmp_path, seed):
    draw, things = random.Random(seed), [own for part in profiles().values() for own in part]
    draw.shuffle(things)
    (folder := tmp_path / "odd").mkdir()
    for k in range(count := 1 + seed % 3):
        (folder / f"{k}.{draw.choice(['rdf', 'txt'])}").write_text(
            document(things[k::count]), draw.choice(["utf-16", "utf-8-sig"])
        )
    found = load_network(shutil.make_archive(folder, "zip", folder) if seed % 2 else folder)
    expected = load_network(written(tmp_path / "plain", profiles()))
    assert ({*found.buses}, {*found.lines}) == ({*expected.buses}, {*expected.lines})


def test_an_unbalanced_model_that_opendss_exports_has_the_voltages_of_opendss(tmp_path):
    dss = opendssdirect.NewContext()
    dss.Basic.AllowChangeDir(False)
    dss.Text.Commands(CIRCUIT)
    expected = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusMagPu(), strict=True))
    dss.Text.Command(f'export cim100 file="{tmp_path / "own.xml"}"')
    assert backfeed.flow(tmp_path / "own.xml").v_node_pu == approx(expected, abs=1e-4)
    assert_restored(tmp_path / "own.xml", tmp_path, "poles")


def bombs():
    whole = document(own for part in profiles().values() for own in part)
    laughs = "".join(f'<!ENTITY e{k + 1} "{f"&e{k};" * 10}">' for k in range(9))
    yield whole[:-200].encode(), "not well-formed"
    yield (
        whole.replace("<rdf:RDF", f'<!DOCTYPE r [<!ENTITY e0 "ha">{laughs}]><rdf:RDF')
        .replace(">Bar<", ">&e9;<")
        .encode(),
        "entities",
    )
    yield (
        whole.replace("<rdf:RDF", '<!DOCTYPE r [<!ENTITY e SYSTEM "other.txt">]><rdf:RDF').encode("utf-16"),
        "entities",
    )
    yield gzip.compress(whole.encode() + b" " * 30_000_000), "200-fold"
    yield whole.replace(">4</cim:ConformLoad.p>", ">four</cim:ConformLoad.p>").encode(), "'four' is not a number"
    yield document(profiles()["eq"]).encode(), "TP file"


@pytest.mark.parametrize("data, said", bombs(), ids=range(6))
def test_a_broken_file_or_a_bomb_is_refused_and_nothing_is_written(tmp_path, data, said):
    (tmp_path / "model.xml").write_bytes(data)
    with pytest.raises(InputError, match=f"model.xml.*{said}"):
        backfeed.convert(tmp_path / "model.xml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_zip_bomb_and_a_cut_off_zip_are_refused(tmp_path):
    with zipfile.ZipFile(file := tmp_path / "model.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("eq.xml", document([" " * 30_000_000]))
    with pytest.raises(InputError, match="200-fold"):
        load_network(file)
    file.write_bytes(file.read_bytes()[:-50])
    with pytest.raises(InputError, match="cannot be read"):
        load_network(file)
