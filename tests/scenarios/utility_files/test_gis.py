import json
import random
import re
import shutil
from pathlib import Path

import numpy as np
import pyogrio.raw
import pytest
import shapely
from pyproj import Transformer
from pytest import approx
from shapely import LineString, Point

import backfeed
from backfeed import InputError
from support.importing import far_end_pu, has_note
from support.sketch import operations

UTM, ORIGIN, SCALE = "EPSG:32631", (500_000, 5_000_000), 0.9996  # on its middle meridian, a metre is drawn this long
MAPPING = re.search(r"```yaml\n(.*?)```", (Path(__file__).parents[3] / "docs/formats/gis.md").read_text(), re.S)[1]
BY_IDS = """
sources: {id: F, node: s, kv: 11}
lines: {layer: Wires, id: ID, from_node: FROM, to_node: TO, phases: PH}
transformers: {layer: Units, node: AT, kw: KW}
"""


def line(name, *points, **values):
    return {"ID": name, **values, "shape": LineString(points)}


def point(name, x, y, **values):
    return {"ID": name, **values, "shape": Point(x, y)}


def town():
    """Two feeders with no ids, an open tie at 2 km, and a fused spur that leaves the middle of a line."""

    def device(name, x, y, kind, state="C", status="built"):
        return point(name, x, y, TYPE=kind, NORMAL=state, STATUS=status)

    return {
        "Feeders": [
            {"FEEDER": "West", "PEAK": 900, "shape": Point(0, 0)},
            {"FEEDER": "East", "PEAK": 200, "shape": Point(3000, 0)},
        ],
        "Overhead": [
            line("Main", (2000, 0), (0, 0), WIRE="ACSR336"),
            line("Spur", (500, 0.2), (500, 400), WIRE="ACSR336"),
        ],
        "Cable": [line("Under", (2000.3, 0), (3000, 0), WIRE="AL500", FEET=5000)],
        "Devices": [
            device("CBW", 0, 0, "CB"),
            device("CBE", 3000, 0, "CB"),
            device("F1", 500, 0.1, "FU"),
            device("S1", 1000, 0, "LBS"),
            device("Tie", 2000, 0, "LBS", "O"),
            device("Planned", 200, 0, "LBS", "O", "planned"),
        ],
        "Transformers": [
            point("Farm", 500, 400, KVA=100, METERS=3),
            point("Mill", 1500, 0.1, KVA=200, METERS=20),
            point("Quay", 2500, 0, KVA=500, METERS=9),
        ],
    }


def written(folder, layers, kind="GPKG", crs=UTM):
    folder.mkdir(exist_ok=True)
    move = Transformer.from_crs(UTM, crs, always_xy=True).transform
    for name, rows in layers.items():
        file = folder / {"GPKG": "all.gpkg", "OpenFileGDB": "all.gdb", "GeoJSON": f"{name}.geojson"}.get(
            kind, f"{name}.shp"
        )
        shapes = shapely.transform(
            [row["shape"] for row in rows], lambda xy: np.column_stack(move(*(xy + ORIGIN).T.tolist()))
        )
        fields = [key for key in rows[0] if key != "shape"]
        columns = [
            np.array([row[key] for row in rows], object if isinstance(rows[0][key], str) else float) for key in fields
        ]
        options = {"layer": name, "driver": kind, "geometry_type": shapes[0].geom_type, "crs": crs}
        pyogrio.raw.write(file, shapely.to_wkb(shapes), columns, fields, append=file.exists(), **options)
    return folder


def converted(tmp_path, layers, mapping=MAPPING, **options):
    source = layers if isinstance(layers, Path) else written(tmp_path / "layers", layers, **options)
    (tmp_path / "map.yaml").write_text(mapping)
    return backfeed.convert(source, tmp_path / "net", mapping=tmp_path / "map.yaml")


def flaws(tmp_path):
    features = json.loads((tmp_path / "net/connections/flaws.geojson").read_text())["features"]
    return [
        (own["properties"]["kind"], *np.subtract(own["geometry"]["coordinates"], ORIGIN).round(1)) for own in features
    ]


def loads(network):
    return {bus.name: (bus.feeder, bus.p_kw, bus.customers) for bus in network.buses if bus.p_kw}


@pytest.mark.parametrize(
    "kind, crs",
    [("GPKG", UTM), ("ESRI Shapefile", "EPSG:3857"), ("GeoJSON", "EPSG:4326"), ("OpenFileGDB", UTM), ("GeoJSON", UTM)],
)
def test_the_guides_mapping_gives_the_same_network_from_each_format(tmp_path, kind, crs):
    network = converted(tmp_path, town(), kind=kind, crs=crs)
    assert loads(network) == {"Farm": ("West", 300, 3), "Mill": ("West", 600, 20), "Quay": ("East", 200, 9)}
    switches = {own.id: (own.protection, own.normally_open) for own in network.lines if own.switch == "manual"}
    assert switches == {
        **dict.fromkeys(("CBW", "CBE"), ("breaker", False)),
        **{"F1": ("fuse", False), "S1": (None, False), "Tie": (None, True)},
    }
    km = {own: sum(it.length_km for it in network.lines if it.construction == own) for own in ("overhead", "cable")}
    assert km == approx({"overhead": 2.3998 / SCALE, "cable": 1.524}, rel=1e-5)
    west = next(bus for bus in network.buses if bus.source and bus.feeder == "West")
    assert network.crs == crs and (west.x, west.y) == approx(
        Transformer.from_crs(UTM, crs, always_xy=True).transform(*ORIGIN)
    )


def test_its_flow_is_that_by_hand_and_a_fault_is_restored_over_the_tie(tmp_path):
    network = converted(tmp_path, town())
    quay = next(bus.id for bus in network.buses if bus.name == "Quay")
    expected_pu = far_end_pu(12.47, (0.14 + 0.12j) * 1.524 * 500 / 999.7, 200 + 65.737j)
    assert backfeed.flow(tmp_path / "net").v_pu[quay] == approx(expected_pu, abs=1e-7)
    assert "F1.to" in (network.line("Spur").from_bus, network.line("Spur").to_bus)
    (tmp_path / "s.yaml").write_text("format: 1\nnetwork: net\nhorizon_min: 240\nfaults: [{line: Main.2}]\n")
    result = backfeed.simulate(backfeed.load_scenario(tmp_path / "s.yaml"), method="search")
    assert [own[-2:] for own in operations(result)] == [("open", "S1"), ("close", "Tie")]
    assert result.intervals.served_kw.iloc[-1] == approx(800)


def test_gaps_loops_and_islands_are_reported_at_their_places(tmp_path):
    layers = town()
    layers["Overhead"] += [
        line("Short", (1200, 2), (1200, 300), WIRE="ACSR336"),
        line("Ring", (500, 400), (800, 400), (800, 0), WIRE="ACSR336"),
        line("Over", (1700, -900), (1700, 900), WIRE="ACSR336"),
    ]
    layers["Transformers"].append(point("Lost", 1200, 300, KVA=100, METERS=1))
    network = converted(tmp_path, layers)
    found = flaws(tmp_path)
    assert [own[0] for own in found] == ["gap", "loop", "island", "island", "junction"]
    assert (found[0], found[-1]) == (("gap", 1200, 2), ("junction", 500, 0.2))
    assert has_note(network, "2.0 m between Short and Main") and has_note(network, "buses left out", "28 kW")
    assert (tmp_path / "net/connections/map.png").read_bytes().startswith(b"\x89PNG")


def test_two_feeders_from_one_point_each_get_their_breaker_and_their_peak(tmp_path):
    layers = {
        "Heads": [point(name, 0, 0, PEAK=kw) for name, kw in (("E", 900), ("W", 100))],
        "Wires": [line("e", (0, 0), (500, 0)), line("w", (0, 0), (-500, 0))],
        "Breakers": [point("CB1", 0, 0), point("CB2", 0, 0)],
        "Units": [point("east", 500, 0, FEEDER="E"), point("west", -500, 0, FEEDER="W")],
    }
    mapping = "sources: {layer: Heads, id: ID, peak_kw: PEAK, kv: {value: 11}}\nlines: {layer: Wires}\n"
    mapping += (
        "switches: {layer: Breakers, id: ID}\ntransformers: {layer: Units, id: ID, feeder: FEEDER, kva: {value: 999}}"
    )
    network = converted(tmp_path, layers, mapping)
    assert all(network.bus(network.line(own).from_bus).source for own in ("CB1", "CB2"))
    assert {name: own[1] for name, own in loads(network).items()} == {"east": 900, "west": 100}


@pytest.mark.parametrize(
    "devices, is_fed",
    [
        ([line("S", (400, 0), (402, 0), ST="open", PH="ABC")], False),
        ([line("S", (400, 0), (400.3, 0), ST="open", PH="ABC")], False),
        ([point(own, 400, 0, ST="closed", PH=own) for own in "ABC"], True),
    ],
)
def test_a_switch_drawn_on_a_line_cuts_it_and_a_bank_is_one(tmp_path, devices, is_fed):
    layers = {"Heads": [point("s", 0, 0)], "Wires": [line("w", (0, 0), (900, 0))], "Devices": devices}
    mapping = "sources: {layer: Heads, kv: {value: 11}}\nlines: {layer: Wires}\n"
    mapping += "switches: {layer: Devices, open: ST, phases: PH}\ntransformers: {layer: Units, kw: {value: 5}}"
    network = converted(tmp_path, layers | {"Units": [point("u", 900, 0)]}, mapping)
    assert [own.phases in (None, "abc") for own in network.lines if own.switch != "none"] == [True]
    assert loads(network)["Units-1"][0] == ("Heads-1" if is_fed else None)


def test_no_is_not_taken_for_closed_and_feet_are_not_taken_for_metres(tmp_path):
    layers = town()
    layers["Devices"][4]["NORMAL"] = "NO"
    with pytest.raises(InputError, match="'NO' in column NORMAL of Devices may mean several things"):
        converted(tmp_path, layers)
    mapping = MAPPING.replace("O: open", "no: open").replace(", times: 0.3048", "")
    network = converted(tmp_path, tmp_path / "layers", mapping)
    assert network.line("Tie").normally_open and has_note(network, "lengths in layer Cable are 5 times")


def test_a_wider_tolerance_closes_a_gap(tmp_path):
    layers = town()
    layers["Overhead"][1] = line("Spur", (500, 2), (500, 400), WIRE="ACSR336")
    assert loads(converted(tmp_path, layers, MAPPING + "tolerance_m: 3\n"))["Farm"] == ("West", 300, 3)


def test_ids_count_before_geometry_and_a_line_may_be_drawn_backwards(tmp_path):
    wires = [
        line("1", (0, 0), (100, 0), FROM="s", TO="a", PH="ABC"),
        line("2", (100, 100), (100, 0), FROM="a", TO="b", PH="BN"),
        line("3", (0, 0), (100, 100), FROM="s", TO="c", PH="CBA"),
    ]
    network = converted(tmp_path, {"Wires": wires, "Units": [point("u", 900, 900, AT="b", KW=50)]}, BY_IDS)
    assert flaws(tmp_path) == [] and has_note(network, "layer Units", "not read: ID")
    assert (network.bus("b").phases, network.bus("b").p_kw) == ("b", 50)
    assert [(round(own.x - ORIGIN[0]), round(own.y - ORIGIN[1])) for own in map(network.bus, "ab")] == [
        (100, 0),
        (100, 100),
    ]


@pytest.mark.parametrize("phases", ["ABC", "A"])
def test_a_regulator_keeps_the_side_away_from_its_source(tmp_path, phases):
    wires = [
        line("1", (0, 0), (9000, 0), FROM="s", TO="a", PH="ABC"),
        line("2", (9000, 0), (9001, 0), FROM="b", TO="c", PH=phases),
    ]
    mapping = BY_IDS + "regulators: {from_node: b, to_node: a, set_pu: 1.03}\n"
    converted(tmp_path, {"Wires": wires, "Units": [point("u", 0, 0, AT="c", KW=400)]}, mapping)
    assert backfeed.flow(tmp_path / "net").v_pu["c"] == approx(1.03, abs=0.01)


def test_measured_loads_keep_theirs_and_the_rest_of_the_peak_is_spread(tmp_path):
    mapping = MAPPING.replace("kva: KVA", "kva: KVA, kw: {column: ID, values: {Farm: 50, Mill: , Quay: }}")
    assert [own[1] for own in map(loads(converted(tmp_path, town(), mapping)).get, ("Farm", "Mill"))] == [50, 850]


@pytest.mark.parametrize("seed", range(8))
def test_a_random_tree_is_the_same_by_geometry_as_by_its_ids(tmp_path, seed):
    draw, places, wires, paths_m = random.Random(seed), {"s": (0, 0)}, [], {"s": 0}
    for k in range(25):
        parent, places[f"p{k}"] = draw.choice([*places]), (draw.uniform(-3e3, 3e3), draw.uniform(-3e3, 3e3))
        ends = [np.add(places[own], [draw.uniform(-0.1, 0.1) for _ in "xy"]) for own in (parent, f"p{k}")]
        wires.append(line(f"w{k}", *ends[:: draw.choice([1, -1])], FROM=parent, TO=f"p{k}"))
        paths_m[f"p{k}"] = paths_m[parent] + wires[-1]["shape"].length
    draw.shuffle(wires)
    layers = {"Wires": wires, "Heads": [point("s", 0, 0)], "Units": [point(own, *at) for own, at in places.items()]}
    mapping = "sources: {layer: Heads, kv: {value: 11}}\nlines: {layer: Wires}\n"
    mapping += "transformers: {layer: Units, id: ID, kw: {value: 1}}"
    network = converted(tmp_path, layers, mapping)
    reached = {next(bus.id for bus in network.buses if bus.source): 0}
    for own in network.lines * 25:
        for a, b in ((own.from_bus, own.to_bus), (own.to_bus, own.from_bus)):
            reached |= {b: reached[a] + 1e3 * SCALE * own.length_km} if a in reached and b not in reached else {}
    found_m = {bus.name: reached[bus.id] for bus in network.buses}
    assert len(network.lines) == 25 and found_m == approx(paths_m, abs=0.01)


def test_with_no_mapping_a_guess_is_written_that_works_once_it_is_filled_in(tmp_path):
    layers = town() | {"Devices": town()["Devices"][:-1]}
    source = shutil.make_archive(tmp_path / "layers", "zip", written(tmp_path / "layers", layers, "ESRI Shapefile"))
    for name in ("net-map.yaml", "net-map-2.yaml"):  # the first is never written over
        with pytest.raises(InputError, match=f"--map .*{name}"):
            backfeed.convert(source, tmp_path / "net")
    guess = (tmp_path / "net-map.yaml").read_text()
    with pytest.raises(InputError, match=r"map.yaml, line \d+, sources\[1\].kv: '\?' is not a plain number"):
        converted(tmp_path, Path(source), guess)
    network = converted(tmp_path, Path(source), guess.replace('"?"', "12.47"))
    assert {name: own[1] for name, own in loads(network).items()} == {"Farm": 300, "Mill": 600, "Quay": 200}
    assert network.line("Tie").normally_open


@pytest.mark.parametrize(
    "old, new, said",
    [
        ("layer: Devices", "layer: Device", "no layer 'Device'. Did you mean 'Devices'"),
        ("kva: KVA", "kva: RATING", "no column 'RATING'"),
        ("kva: KVA", "kav: KVA", "no field 'kav'"),
        ("O: open, ", "", "'O' in column NORMAL of Devices is not one of open, closed"),
        ("  kv: {value: 12.47}\n", "", "feature West: this source has no voltage"),
        ("format: 1", "format: 2", "format 2 is not known"),
        ("format: 1", "crs: EPSG:4326", "should be degrees"),
    ],
)
def test_a_wrong_mapping_is_refused_and_nothing_is_written(tmp_path, old, new, said):
    with pytest.raises(InputError, match=said):
        converted(tmp_path, town(), MAPPING.replace(old, new))
    assert not (tmp_path / "net").exists()


@pytest.mark.parametrize(
    "kind, name",
    [
        ("GPKG", "all.gpkg"),
        ("GeoJSON", "Devices.geojson"),
        *(("ESRI Shapefile", f"Devices.{own}") for own in ("shp", "dbf", "shx")),
    ],
)
def test_a_cut_off_file_is_refused(tmp_path, kind, name):
    file = written(tmp_path / "layers", town(), kind) / name
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 4 // 5])
    with pytest.raises(InputError, match=rf"{file.stem}\..*export it again"):
        converted(tmp_path, file.parent)


def test_layers_are_known_by_their_content_and_are_no_network_until_converted(tmp_path):
    file = (written(tmp_path / "layers", town()) / "all.gpkg").rename(tmp_path / "export.bin")
    with pytest.raises(InputError, match="GIS layers need a mapping"):
        backfeed.load_network(file)
    assert len(loads(converted(tmp_path, file))) == 3
