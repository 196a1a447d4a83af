"""One small network of our own, in both of CYME's exports.

North --N1 (breaker)-- A --N2-- B --TIE (open)-- C --S1-- South, at 12.47 kV. Each line is 1 km of 0.3 + j0.4 ohms.
"""

import gzip
import random
import shutil

import pytest
from pytest import approx

import backfeed
from backfeed import InputError, load_network
from support.importing import far_end_pu, has_note
from support.sketch import operations

NETWORK = """[GENERAL]
CYME_VERSION=8.02

[SI]

[NODE]
FORMAT_NODE=NodeID,CoordX,CoordY
North,0,0
A,1000,0
B,2000,0
C,3000,0
South,4000,50

[SOURCE]
FORMAT_SOURCE=SourceID,NodeID,NetworkID,DesiredVoltage
SUB,North,F1,12.47
SUB,South,F2,12.47

[SECTION]
FORMAT_SECTION=SectionID,FromNodeID,ToNodeID,Phase
FORMAT_FEEDER=NetworkID,HeadNodeID
FEEDER=F1,North
N1,North,A,ABC
N2,A,B,ABC
TIE,B,C,ABC
FEEDER=F2,South
S1,South,C,ABC

[OVERHEADLINE SETTING]
FORMAT_OVERHEADLINESETTING=SectionID,DeviceNumber,LineCableID,Length
N1,N1,WIRE,1000
N2,N2,WIRE,1000

[UNDERGROUNDLINE SETTING]
FORMAT_UNDERGROUNDLINESETTING=SectionID,DeviceNumber,LineCableID,Length
S1,S1,XLPE,1000

[BREAKER SETTING]
FORMAT_BREAKERSETTING=SectionID,DeviceNumber,EqID,Location,ClosedPhase,RC,PhPickup
N1,CB1,DEFAULT,S,ABC,1,600

[SWITCH SETTING]
FORMAT_SWITCHSETTING=SectionID,DeviceNumber,EqID,Location,ClosedPhase,RC
N2,SW2,DEFAULT,S,ABC,0
TIE,Tie,DEFAULT,M,NONE,1
"""
EQUIPMENT = """[GENERAL]
CYME_VERSION=8.02

[SI]

[SUBSTATION]
FORMAT_SUBSTATION=ID,MVA,KVLL
SUB,10,12.47

[LINE]
FORMAT_LINE=ID,R1,X1,R0,X0,Amps
WIRE,0.3,0.4,0.9,1.2,400

[CABLE]
FORMAT_CABLE=ID,R1,X1,R0,X0,Amps
XLPE,0.3,0.4,0.9,1.2,300
"""
LOADS = """[GENERAL]
CYME_VERSION=8.02

[SI]

[LOADS]
FORMAT_LOADS=SectionID,DeviceNumber,LoadType,Location,Connection
N2,LB,SPOT,L,0
S1,LC,SPOT,L,0

[CUSTOMER LOADS]
FORMAT_CUSTOMERLOADS=SectionID,DeviceNumber,LoadType,LoadModelID,ValueType,LoadPhase,Value1,Value2,NumberOfCustomer
N2,LB,SPOT,1,0,ABC,1200,900,40
S1,LC,SPOT,1,0,ABC,400,300,7
"""


def text_export(folder, *changes, more="", equipment="", encoding="utf-8"):
    """`changes` are pairs of old and new text. `more` and `equipment` are further tables."""
    texts = [NETWORK + more, EQUIPMENT + equipment, LOADS]
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert any(old in text for text in texts)
        texts = [text.replace(old, new) for text in texts]
    folder.mkdir(exist_ok=True)
    for name, text in zip(("net.txt", "eq.txt", "load.txt"), texts, strict=True):
        (folder / name).write_text(text, encoding)
    return folder


def tag(name, *inner, **values):
    return f"<{name}>{''.join(f'<{key}>{value}</{key}>' for key, value in values.items())}{''.join(inner)}</{name}>\n"


def study():
    def section(name, a, b, owner, *devices):
        return tag(
            "Section", tag("Devices", *devices), SectionID=name, FromNodeID=a, ToNodeID=b, Phase="ABC", OwnerID=owner
        )

    def load(name, kw, kvar, customers):
        value = tag("CustomerLoadValue", tag("LoadValue", KW=kw, KVAR=kvar), Phase="ABC", NumberOfCustomer=customers)
        model = tag("CustomerLoadModel", tag("CustomerLoadValues", value), LoadModelID=1, LoadValueType="KW_KVAR")
        customer = tag("CustomerLoad", tag("CustomerLoadModels", model))
        return tag("SpotLoad", tag("CustomerLoads", customer), DeviceNumber=name, Location="To")

    def topo(name, node):
        return tag("Topo", tag("Sources", tag("Source", SourceNodeID=node, SourceID="SUB")), NetworkID=name)

    wire = tag("OverheadLine", LineID="WIRE", Length=1000)
    ohms = {"PositiveSequenceResistance": 0.3, "PositiveSequenceReactance": 0.4}
    ohms |= {"ZeroSequenceResistance": 0.9, "ZeroSequenceReactance": 1.2}
    breaker = tag(
        "Breaker", DeviceNumber="CB1", Location="From", ClosedPhase="ABC", RemoteControlled=1, PhaseTripRating=600
    )
    switch = tag("Switch", DeviceNumber="SW2", Location="From", ClosedPhase="ABC")
    tie = tag("Switch", DeviceNumber="Tie", ClosedPhase="None", NormalStatus="Closed", RemoteControlled=1)
    places = {"North": (0, 0), "A": (1000, 0), "B": (2000, 0), "C": (3000, 0), "South": (4000, 50)}
    return tag(
        "Cyme",
        tag("Nodes", *(tag("Node", NodeID=name, X=x, Y=y) for name, (x, y) in places.items())),
        tag(
            "Sections",
            section("N1", "North", "A", "F1", wire, breaker),
            section("N2", "A", "B", "F1", wire, switch, load("LB", 1200, 900, 40)),
            section("TIE", "B", "C", "F1", tie),
            section("S1", "South", "C", "F2", tag("Underground", CableID="XLPE", Length=1000), load("LC", 400, 300, 7)),
        ),
        tag("Topos", topo("F1", "North"), topo("F2", "South")),
        tag(
            "EquipmentDBs",
            tag("SubstationDB", EquipmentID="SUB", NominalKVLL=12.47, NominalCapacityMVA=10),
            tag("OverheadLineDB", EquipmentID="WIRE", NominalRating=400, **ohms),
            tag("CableDB", EquipmentID="XLPE", NominalRating=300, **ohms),
        ),
    )


TRANSFORMER = (
    "\n[TRANSFORMER]\nFORMAT_TRANSFORMER=ID,Type,KVA,KVLLprim,KVLLsec,Z1,XR,Conn\nT,{},{},12.47,4.16,5,0.75,0\n"
)
SPUR = "TIE,B,C,ABC", "TIE,B,C,ABC\nX,A,D,ABC", "N2,LB", "X,LB"  # B's load moves to a new node D


@pytest.fixture(params=["text", "study"])
def export(request, tmp_path):
    if request.param == "text":
        return text_export(tmp_path / "export")
    (tmp_path / "town.sxst").write_text(study())
    return tmp_path / "town.sxst"


def power_kva(network, bus):
    return complex(network.bus(bus).p_kw, network.bus(bus).q_kvar)


def test_voltages_are_those_worked_out_by_hand(export):
    v_pu = backfeed.flow(export).v_pu
    assert v_pu["B"] == approx(far_end_pu(12.47, 0.6 + 0.8j, 1200 + 900j), abs=2e-6)
    assert v_pu["C"] == approx(far_end_pu(12.47, 0.3 + 0.4j, 400 + 300j), abs=2e-6)


def test_it_keeps_what_a_restoration_needs(export):
    network = load_network(export)
    switches = {own.id: (own.switch, own.normally_open) for own in network.lines if own.switch != "none"}
    assert switches == {"CB1": ("remote", False), "SW2": ("manual", False), "TIE": ("remote", True)}
    breaker, wire, cable = map(network.line, ("CB1", "N1", "S1"))
    assert (breaker.from_bus, breaker.protection, breaker.pickup_a) == ("North", "breaker", 600)
    assert [(own.construction, own.max_a, own.length_km) for own in (wire, cable)] == [
        ("overhead", 400, 1),
        ("cable", 300, 1),
    ]
    assert [(own.feeder, own.customers, own.x) for own in map(network.bus, "BC")] == [("F1", 40, 2000), ("F2", 7, 3000)]
    assert (network.line("TIE").name, network.bus("North").source_max_kva) == ("Tie", 10_000)


def test_a_fault_is_restored_over_the_tie(export, tmp_path):
    backfeed.convert(export, tmp_path / "net")
    (tmp_path / "s.yaml").write_text("format: 1\nnetwork: net\nhorizon_min: 120\nfaults: [{line: N1}]\n")
    result = backfeed.simulate(backfeed.load_scenario(tmp_path / "s.yaml"), method="search")
    assert [own[1:3] for own in operations(result)] == [("open", "SW2"), ("close", "TIE")]
    assert result.intervals.served_kw.iloc[-1] == approx(1600)


@pytest.mark.parametrize(
    "values, expected_kva",
    [
        ("1,ABC,1500,80", 1200 + 900j),
        ("2,ABC,1200,80", 1200 + 900j),
        ("2,ABC,1200,-80", 1200 - 900j),
        ("3,ABC,100,80", 3**0.5 * 1247 * (0.8 + 0.6j)),
        ("3,B,100,100", 1247 / 3**0.5),
    ],
)
def test_each_kind_of_load_value(tmp_path, values, expected_kva):
    network = load_network(text_export(tmp_path, "0,ABC,1200,900", values))
    assert power_kva(network, "B") == approx(expected_kva)


def test_a_distributed_load_is_half_at_each_end(tmp_path):
    network = load_network(text_export(tmp_path, "LB,SPOT", "LB,DISTRIBUTED"))
    assert [power_kva(network, own) for own in ("N2.1", "B")] == [600 + 450j] * 2
    assert sum(bus.customers or 0 for bus in network.buses) == 47


def test_only_one_load_model_counts(tmp_path):
    network = load_network(text_export(tmp_path, "400,300,7\n", "400,300,7\nS1,LC,SPOT,2,0,ABC,9000,0,7\n"))
    assert network.bus("C").p_kw == 400 and has_note(network, "2 load models")


def test_imperial_units(tmp_path):
    network = load_network(text_export(tmp_path, "[SI]", "[IMPERIAL]", "WIRE,1000", "WIRE,5280"))
    assert (network.line("N1").r_ohm, network.line("N1").length_km) == approx((0.3, 1.609344))
    assert (network.line("S1").r_ohm, network.line("S1").length_km) == approx((0.3, 0.3048))


def test_a_switch_that_is_open_on_one_phase_leaves_it_dead(tmp_path):
    folder = text_export(tmp_path, "S,ABC,0", "S,AC,0", "0,ABC,1200,900", "0,A,120,90")
    flow = backfeed.flow(folder)
    assert [bool(flow.v_node_pu.get(f"B.{k}")) for k in (1, 2, 3)] == [True, False, True]


@pytest.mark.parametrize(
    "table, kind, kva",
    [
        ("[TRANSFORMER SETTING]\nFORMAT_X=SectionID,EqID\nX,T\n", 2, 3000),
        (
            "[TRANSFORMERBYPHASE SETTING]\nFORMAT_X=SectionID,PhaseTransformerID1,"
            "PhaseTransformerID2,PhaseTransformerID3\nX,T,T,T\n",
            1,
            1000,
        ),
    ],
)
def test_a_transformer_whole_or_by_phase(tmp_path, table, kind, kva):
    folder = text_export(tmp_path, *SPUR, more=table, equipment=TRANSFORMER.format(kind, kva))
    z_ohm = 0.3 + 0.4j + (0.04 + 0.03j) * 12.47**2 / 3
    assert load_network(folder).bus("D").base_kv == 4.16
    assert backfeed.flow(folder).v_pu["D"] == approx(far_end_pu(12.47, z_ohm, 1200 + 900j), abs=1e-5)


def test_a_regulator_holds_its_set_voltage(tmp_path):
    table = "[REGULATOR SETTING]\nFORMAT_X=SectionID,EqID,PhaseON,SettingOption,VsetA,VsetB,VsetC,BandWidth\n"
    table += "X,R,ABC,T,126,126,126,2\n"
    folder = text_export(tmp_path, *SPUR, more=table, equipment="[REGULATOR]\nFORMAT_X=ID,KVA,KVLN\nR,200,7.2\n")
    assert backfeed.flow(folder).v_pu["D"] == approx(126 / 120, abs=1 / 120)


def test_a_capacitor_and_a_generator_change_the_voltage_as_by_hand(tmp_path):
    more = "[SHUNT CAPACITOR SETTING]\nFORMAT_X=SectionID,DeviceNumber,Location,FixedKVARA,FixedKVARB,FixedKVARC\n"
    more += "S1,K,L,100,100,100\n[PHOTOVOLTAIC SETTINGS]\nFORMAT_X=SectionID,DeviceNumber,Location,ActiveGeneration\n"
    folder = text_export(tmp_path, more=more + "S1,P,L,400\n")
    assert backfeed.flow(folder).v_pu["C"] == approx(1, abs=1e-5)  # they cancel the load there
    assert [(own.bus, own.p_kw) for own in load_network(folder).generators] == [("C", 400)]


def test_a_short_row_and_a_missing_length_get_notes(tmp_path):
    network = load_network(text_export(tmp_path, "N2,N2,WIRE,1000", "N2,N2,WIRE"))
    assert has_note(network, "fewer cells", "net.txt line 32") and has_note(network, "no length", "N2")


def test_what_is_not_used_gets_a_note(tmp_path):
    more = "[ARC FURNACE SETTING]\nFORMAT_X=SectionID,DeviceNumber\nN1,Steel\n"
    network = load_network(
        text_export(tmp_path, "ClosedPhase,RC\n", "ClosedPhase,RC,Odd\n", "ABC,0\n", "ABC,0,5\n", more=more)
    )
    assert has_note(network, "Steel", "not known") and has_note(network, "Switch odd")


@pytest.mark.parametrize("seed", range(6))
def test_names_encodings_packing_and_the_order_of_columns_change_nothing(tmp_path, seed):
    expected, draw = load_network(text_export(tmp_path / "plain")), random.Random(seed)
    (folder := tmp_path / "odd").mkdir()
    for k, file in enumerate(sorted((tmp_path / "plain").iterdir())):
        lines, order = [], []
        for line in file.read_text().splitlines():
            head, _, cells = line.rpartition("=")
            if head.startswith("FORMAT") and "FEEDER" not in head:
                order = draw.sample(range(cells.count(",") + 1), cells.count(",") + 1)
            is_row = "," in cells and "FEEDER" not in head
            lines.append(f"{head}{'=' * bool(head)}{','.join(cells.split(',')[i] for i in order)}" if is_row else line)
        data = draw.choice(["\n", "\r\n"]).join([*lines, ""]).encode(draw.choice(["utf-16", "utf-8-sig", "cp1252"]))
        (folder / f"{k}{draw.choice(['', '.dat', '.csv'])}").write_bytes(gzip.compress(data) if seed == 5 else data)
    found = load_network(shutil.make_archive(folder, "zip", folder) if seed % 2 else folder)
    assert (found.buses, found.lines, found.phasing) == (expected.buses, expected.lines, expected.phasing)


@pytest.mark.parametrize(
    "old, new, said",
    [
        ("N1,N1,WIRE,1000", "N1,N1,WIRE,long", r"net.txt, line 31, Length: 'long' is not a number"),
        ("N1,N1,WIRE", "N1,N1,GOLD", r"net.txt, line 31.*GOLD"),
        ("N2,LB", "N9,LB", r"load.txt.*no section 'N9'"),
        ("400,300,7\n", "40", r"load.txt, line 14: the file ends in the middle"),
        ("FORMAT_NODE=NodeID,CoordX,CoordY\n", "", "no FORMAT line"),
    ],
)
def test_a_broken_export_is_refused_at_its_place(tmp_path, old, new, said):
    with pytest.raises(InputError, match=said):
        load_network(text_export(tmp_path, old, new))


def test_an_export_is_no_scenario(export):
    with pytest.raises(InputError, match=r"not a scenario|no scenario"):
        backfeed.load_scenario(export)
