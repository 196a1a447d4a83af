"""The network, equipment and load files of a text export. Each table's columns are named by its FORMAT line."""

from __future__ import annotations

import csv
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from backfeed.scenarios.formats.text_files import decoded
from backfeed.scenarios.importers.bundles import Member
from backfeed.scenarios.importers.cyme.records import Model, Record
from backfeed.scenarios.problems import Place

SWITCHES = ("Switch", "Breaker", "Fuse", "Recloser", "Sectionalizer", "LVCB", "NetworkProtector")
UNITS = ("SynchronousGenerator", "InductionGenerator", "ElectronicConverterGenerator", "Photovoltaic", "WECS", "BESS")
_BOTH = (*SWITCHES, *UNITS, "Transformer", "AutoTransformer", "Regulator", "ShuntCapacitor", "ShuntReactor")
# By a table's heading, without its spaces and its word SETTING
DEVICES = {kind.lower(): kind for kind in (*_BOTH, "OverheadLine", "OverheadLineUnbalanced", "OverheadByPhase")} | {
    "undergroundline": "Underground",
    "transformerbyphase": "TransformerByPhase",
    "seriereactor": "SeriesReactor",
    "seriecapacitor": "SeriesCapacitor",
}
EQUIPMENT = {kind.lower(): f"{kind}DB" for kind in (*_BOTH, "Conductor", "Cable", "Substation")} | {
    "line": "OverheadLineDB",
    "lineunbalanced": "OverheadLineUnbalancedDB",
    "concentricneutralcable": "CableDB",
    "spacingtableforline": "OverheadSpacingOfConductorDB",
    "seriereactor": "SeriesReactorDB",
    "seriecapacitor": "SeriesCapacitorDB",
    "customerclass": "ConsumerClass",
}
NETWORKS = ("feeder", "substation", "secondarynetwork", "transmissionline", "generalnetwork", "lowvoltagenetwork")
HARMLESS = re.compile(r"tag$|connector|intermediatenodes|stage|diversity|loadmodelinformation|extension|ext$|zone")

Tables = dict[str, list[Record]]


def read_text_export(members: Sequence[Member]) -> Model:
    model, tables = Model(), defaultdict[str, list[Record]](list)
    for member in members:
        for heading, record in _records(member, model):
            tables[heading].append(record)
    model.nodes, model.sections = tables.pop("node", []), tables.pop("section", [])
    for heading, kind in EQUIPMENT.items():
        model.library[kind] |= {own.text("ID").lower(): own for own in tables.pop(heading, ())}
    sections = {own.text("SectionID"): own for own in model.sections}
    for device in (*_loads(tables), *_devices(tables)):
        if not (section := sections.get(name := device.text("SectionID"))):
            raise device.place.error(f"there is no section {name!r}", "Export all three files together.")
        section.children.append(device)
    model.sources = list(_sources(tables))
    model.substations = {own.text("NetworkID") for own in tables.pop("network substation", ())}
    equivalents = tables.pop("loadequivalent", ())
    model.unread = ["loadequivalent"] * any(own.number(f"Value1{phase}") for own in equivalents for phase in "ABC")
    model.unread += [heading for heading, own in tables.items() if _matters(heading, own)]
    return model


def _matters(heading: str, records: list[Record]) -> bool:
    """The library lists much equipment that no device uses."""
    return bool(records) and not (HARMLESS.search(heading) or heading.startswith("network ") or records[0].has("ID"))


def _records(member: Member, model: Model) -> Iterator[tuple[str, Record]]:
    """A FORMAT line holds until the next of its name. Among the sections, a row like FEEDER= begins a network."""
    heading, formats, columns, network = "", dict[str, list[str]](), list[str](), ""
    lines = decoded(member.read(), member.name).split("\n")
    for number, line in enumerate(map(str.strip, lines), 1):
        place, (key, has_key, rest) = Place(member.name, f"line {number}"), line.partition("=")
        key = key.strip().lower()
        if line.startswith("[") and line.endswith("]"):
            heading, formats, columns = re.sub(r"\W", "", line.lower()), {}, []
            model.imperial |= {member.name} if heading == "imperial" else set()
        elif has_key and key.startswith("format_"):
            formats[key[7:]] = [own.strip() for own in rest.split(",")]
            columns = columns if heading == "section" and key[7:] in NETWORKS else formats[key[7:]]
        elif has_key and heading == "section" and key in NETWORKS:
            network = rest.split(",")[0].strip()
            yield f"network {key}", Record(key, {"NetworkID": network}, place)
        elif line and heading not in ("", "general", "si", "imperial") and not line.startswith(("#", "//")):
            cells = next(csv.reader([line])) if '"' in line and len(line) < 100_000 else line.split(",")
            if not columns:
                raise place.error("this row has no FORMAT line above it", "Export the file again, whole.")
            if number == len(lines) and len(cells) < len(columns):
                raise place.error("the file ends in the middle of this row", "Copy or export it again.")
            if len(cells) < len(columns) or any(map(str.strip, cells[len(columns) :])):
                model.uneven.append(f"{Path(member.name).name} line {number}")
            values = dict(zip(columns, cells, strict=False))
            yield heading, Record(heading, ({"OwnerID": network} if heading == "section" else {}) | values, place)


def _devices(tables: Tables) -> Iterator[Record]:
    outputs = {own.name: own.values for own in reversed(tables.pop("dggenerationmodel", []))}
    converters = {own.name: own.values for own in tables.pop("converter", ())}
    for heading in [own for own in tables if own.endswith(("setting", "settings"))]:
        kind = heading.removesuffix("s").removesuffix("setting")
        for own in tables.pop(heading) if tables[heading][0].has("SectionID") else ():
            more = converters.get(own.name, {}) | outputs.get(own.name, {}) if DEVICES.get(kind) in UNITS else {}
            yield Record(DEVICES.get(kind, kind), more | own.values, own.place)


def _loads(tables: Tables) -> Iterator[Record]:
    loads: dict[tuple[str, ...], Record] = {}
    for own in (*tables.pop("loads", ()), *tables["customerloads"]):
        kind = "DistributedLoad" if own.choice(("spot", "distributed"), "LoadType") == "distributed" else "SpotLoad"
        key = kind, own.text("SectionID"), own.name
        values = own.values if own.kind == "loads" else {"SectionID": key[1], "DeviceNumber": key[2]}
        loads.setdefault(key, Record(kind, values, own.place)).children += [own] * (own.kind != "loads")
    del tables["customerloads"]
    yield from loads.values()


def _sources(tables: Tables) -> Iterator[Record]:
    """One for each head node that has a source or an equivalent."""
    heads = {own.text("NodeID"): own.values for own in tables.pop("headnodes", ())}
    found: dict[str, Record] = {}
    for own in (*reversed(tables.pop("sourceequivalent", [])), *tables.pop("source", ())):
        before = found[node].values if (node := own.text("NodeID")) in found else heads.get(node, {})
        found[node] = Record("Source", before | own.values, own.place)
    yield from found.values()
