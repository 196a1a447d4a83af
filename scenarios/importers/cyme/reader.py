"""Makes the draft of a CYME network."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from pathlib import Path

from backfeed.scenarios.importers.bundles import members_of
from backfeed.scenarios.importers.cyme import devices, plant
from backfeed.scenarios.importers.cyme.accounts import note_the_rest
from backfeed.scenarios.importers.cyme.lines import add_line
from backfeed.scenarios.importers.cyme.records import Model, Record
from backfeed.scenarios.importers.cyme.sections import IN_SERIES, LINES, TRANSFORMERS, Layout, Link
from backfeed.scenarios.importers.cyme.study import read_study
from backfeed.scenarios.importers.cyme.text_export import SWITCHES, UNITS, read_text_export
from backfeed.scenarios.importers.draft import Draft, Row
from backfeed.scenarios.importers.phases.banks import finish_phases
from backfeed.scenarios.importers.phases.rows import add_link
from backfeed.scenarios.problems import Place

ADDERS = {
    **dict.fromkeys(LINES, add_line),
    **dict.fromkeys(SWITCHES, devices.add_switch),
    **dict.fromkeys(TRANSFORMERS, devices.add_transformers),
    **dict.fromkeys(("SeriesReactor", "SeriesCapacitor"), devices.add_reactor),
    "Regulator": devices.add_regulator,
}


def read(path: Path) -> Draft:
    draft, model = Draft(path), _model(path)
    if not (model.sections and model.sources):
        mend = "Give the folder with the network, equipment and load files, or a self-contained study."
        raise Place(path).error(f"it has no {'source' if model.sections else 'sections'}", mend)
    layout = Layout(model)
    _add_buses(draft, model, layout)
    links = [own for own in layout.links if own.from_bus in draft.buses and own.from_bus != own.to_bus]
    for link in links:
        ADDERS.get(link.device.kind, _add_stub)(draft, model, link)
    _choose_load_model(draft, model)
    for section in model.sections:
        _add_plant(draft, model, layout, section)
    _round_customers(draft)
    finish_phases(draft)
    _add_notes(draft, model)
    note_the_rest(draft, (own for section in model.sections for own in section.children))
    return draft


def _model(path: Path) -> Model:
    """One text file brings along those beside it that it lacks."""
    members = members_of(path)
    if studies := [own for own in members if own.kind == "cyme study"]:
        if len(studies) > 1:
            raise Place(path).error(f"it holds {len(studies)} studies", f"Give one of them, such as {studies[0].name}.")
        return read_study(studies[0])
    model = read_text_export(members)
    if path.is_file() and not any(model.library[kind] for kind in model.library if kind.endswith("DB")):
        beside = [own for own in members_of(path.parent) if own.kind == "cyme text"]
        return read_text_export(beside) if len(members) < len(beside) <= 3 else model
    return model


def _add_buses(draft: Draft, model: Model, layout: Layout) -> None:
    in_substations = {
        own.text(end): own.text("OwnerID")
        for own in model.sections
        for end in ("FromNodeID", "ToNodeID")
        if own.text("OwnerID") in model.substations
    }
    sources = {}
    for own in model.sources:  # a feeder's own source stands in for its substation, unless that is there too
        if in_substations.get(node := own.text("SourceNodeID", "NodeID")) in (None, own.text("NetworkID")):
            sources[node] = _source(model, own)
    transformers = (own for own in layout.links if own.device.kind in TRANSFORMERS)
    rated_kv = {
        own.id: devices.rated_kv(next(iter(devices.transformer_types(model, own).values()))) for own in transformers
    }
    base_kv = layout.base_kv({node: own.pop("base_kv") for node, own in sources.items()}, rated_kv)
    places = {own.text("NodeID"): _place(own) for own in model.nodes}
    ends = itertools.product(("ToNodeID", "FromNodeID"), model.sections)  # one that ends at a node may be a tie to it
    feeders = {own.text(end): own.text("OwnerID") for end, own in ends}
    for link in layout.links:
        for bus in (own for own in (link.from_bus, link.to_bus) if own in base_kv and own not in draft.buses):
            main = layout.inner.get(bus)
            node = link.section.text("ToNodeID" if main and bus == main.to_bus else "FromNodeID") if main else bus
            values = {
                "feeder": (link.section.text("OwnerID") if main else feeders[bus]) or None,
                "part_of": main and main.id,
                **places.get(node, {}),
            }
            draft.add_bus(bus, base_kv[bus], **values, **sources.get(bus, {}))


def _place(node: Record) -> Row:
    if not node.has("X", "CoordX", "CoordX1"):
        return {}
    return {
        axis: node.number(axis, f"Coord{axis}") or (node.number(f"Coord{axis}1") + node.number(f"Coord{axis}2")) / 2
        for axis in "xy"
    }


def _source(model: Model, source: Record) -> Row:
    """Its impedance drops no voltage unless a study says so, but it always sets the fault currents."""
    station = model.library["SubstationDB"].get(source.text("SourceID").lower())
    kv = source.number("KVLL", "Voltage") or (station.number("NominalKVLL", "KVLL") if station else 0)
    phase_kv = [it for k in "ABC" if (it := source.number(f"OperatingVoltage{k}", f"OperatingVoltage{ord(k) - 64}"))]
    run_kv = source.number("DesiredVoltage") or math.sqrt(3) * sum(phase_kv) / max(len(phase_kv), 1)
    run_kv = run_kv or (station.number("DesiredKVLL", "KVLLdesired") if station else 0) or kv
    if (kv := kv or run_kv) <= 0:
        raise source.place.error("this source has no voltage", "Give the equipment file too, or fill it in.")
    row: Row = {
        "source": True,
        "base_kv": kv,
        "source_v_pu": round(run_kv / kv, 6),
        "source_angle_deg": source.number("OperatingAngle1"),
    }
    row["source_max_kva"] = 1e3 * station.number("NominalCapacityMVA", "MVA") or None if station else None
    own = source if source.has("PositiveSequenceReactance", "FirstLevelX1") or not station else station
    is_pu = own.choice(("ohms", "pu"), "ImpedanceUnit") != "ohms"
    ohm = kv**2 / (own.number("BaseMVA") or 100) if is_pu else 1
    z1_ohm, z0_ohm = (
        ohm
        * complex(
            *(
                own.number(f"{word}Sequence{part}", f"FirstLevel{mark}{digit}", f"{mark}{digit}")
                for part, mark in (("Resistance", "R"), ("Reactance", "X"))
            )
        )
        for word, digit in (("Positive", 1), ("Zero", 0))
    )
    if model.settings and model.settings.number("IncludeSourceImpedance"):
        ohms = {"r": z1_ohm.real, "x": z1_ohm.imag, "r0": z0_ohm.real, "x0": z0_ohm.imag}
        return row | {f"source_{key}_ohm": value for key, value in ohms.items()}
    if z1_ohm.imag > 0:
        row |= {"source_sc_mva": kv**2 / abs(z1_ohm), "source_r_over_x": min(z1_ohm.real / z1_ohm.imag, 100)}
    return row


def _add_stub(draft: Draft, _: Model, link: Link) -> None:
    add_link(draft, link.id, ((link.from_bus, link.phases), (link.to_bus, link.phases)), is_open=False, switch="none")


def _choose_load_model(draft: Draft, model: Model) -> None:
    """Each load model repeats all the loads."""
    loads = (own for section in model.sections for device in section.children for own in device.children)
    counts = Counter(own.text("LoadModelID") for own in loads)
    if model.load_model not in counts:
        model.load_model = min(counts, key=lambda own: (len(own), own), default="")
    if len(counts) > 1:
        draft.note(f"it has {len(counts)} load models, and only number {model.load_model} is read")
    if not counts:
        draft.note("it has no loads", "Give the folder with all three files.")


def _add_plant(draft: Draft, model: Model, layout: Layout, section: Record) -> None:
    main = layout.main[section]
    if main.from_bus not in draft.buses:
        values = (own for device in section.children for own in device.children)
        load_kw = sum(own.number("Value1", "KW") for own in values if own.text("LoadModelID") == model.load_model)
        draft.list(
            "sections left out, since nothing joins them to a source, so their load is never counted", main.id, load_kw
        )
        return
    for device in (own for own in section.children if own.kind not in IN_SERIES):
        shares = list(layout.shares(device, section))
        if device.status == "disconnected":
            draft.list("left out, being disconnected, so no plan can use them", f"{device.kind} {device.name}")
            device.asked.clear()
        elif device.kind.endswith("Load"):
            plant.add_loads(draft, model, device, main.phases, shares)
        elif device.kind in ("ShuntCapacitor", "ShuntReactor"):
            plant.add_capacitor(draft, device, section, shares[0][0], main.id)
        elif device.kind in UNITS:
            plant.add_unit(draft, model, device, main.phases, shares[0][0])
        else:
            heading = "left out, since their kind is not known here, so whatever they draw or change is missing"
            draft.list(heading, f"{device.kind} {device.name}")
            device.asked.clear()


def _round_customers(draft: Draft) -> None:
    """What is rounded away at one bus is carried to the next, so that the total holds."""
    carried = 0.0
    for bus in (bus for bus in draft.buses.values() if "customers" in bus):
        carried, bus["customers"] = math.modf(carried + bus["customers"] + 1e-9)
        bus["customers"] = int(bus["customers"])


def _add_notes(draft: Draft, model: Model) -> None:
    for row in model.uneven:
        draft.list("rows with more or fewer cells than their FORMAT line, which may be cut off or shifted", row)
    for heading in model.unread:
        draft.list("tables that are not used, so whatever they change is missing", heading)
    if not model.settings:
        mend = "If yours does, copy its ohms into source_r_ohm and source_x_ohm."
        draft.note(
            "loads follow their class's ZIP columns, and no source's impedance drops the voltage, as in most studies",
            mend,
        )
    elif model.settings.text("ScalingMode") not in ("", "Global", "AsDefined", "UserIndividualSettings"):
        draft.note("the study scales its loads by class or by zone, which is not followed")
    if model.imperial:
        units = "feet, inches, ohms a mile for overhead lines, and ohms for 1,000 feet for cables"
        draft.note(f"its units are taken as {units}", "Check a line's length and impedance against CYME.")
    if model.crs.upper().removeprefix("EPSG:").isdecimal():
        draft.crs = f"EPSG:{model.crs.upper().removeprefix('EPSG:')}"
