"""Runs a script, and reads the circuit that OpenDSS has then solved."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import networkx as nx

from backfeed.scenarios.importers.draft import Draft
from backfeed.scenarios.importers.opendss.branches import close_branches, read_branches
from backfeed.scenarios.importers.opendss.checks.comparison import Comparison
from backfeed.scenarios.importers.opendss.checks.properties import note_the_rest
from backfeed.scenarios.importers.opendss.checks.solutions import solutions_of
from backfeed.scenarios.importers.opendss.controls import (
    capacitor_steps,
    read_regulators,
    read_shunts,
    regulators_in_reverse,
)
from backfeed.scenarios.importers.opendss.engine import Engine
from backfeed.scenarios.importers.opendss.plant import read_loads, read_units
from backfeed.scenarios.importers.opendss.protection import Device, Devices, put_devices, spot_of, take_protection
from backfeed.scenarios.importers.opendss.scripts.language import Vocabulary, engines
from backfeed.scenarios.importers.opendss.scripts.script import SOLVE, Script
from backfeed.scenarios.importers.opendss.shapes import Shapes
from backfeed.scenarios.importers.opendss.sources import earth_sources, read_sources
from backfeed.scenarios.importers.opendss.transformers import read_transformers
from backfeed.scenarios.importers.phases.banks import merge_banks
from backfeed.scenarios.importers.phases.rows import fill_in_phases, keep_cancelling_kvar
from backfeed.scenarios.model.profiles import PROFILE_COLUMNS
from backfeed.scenarios.problems import Place, missing_extra

UNKNOWN_BRANCHES = ("autotrans", "upfc", "gicline", "gictransformer", "gicsource")


def read(path: Path) -> Draft:
    try:
        import opendssdirect
    except ImportError:
        raise missing_extra(path, "OpenDSSDirect.py", "opendss") from None
    draft, place, devices = Draft(path), Place(path), Devices()
    with engines(2) as (dss, dictionary):
        script = Script(draft, Vocabulary(dictionary))
        try:
            for place, command in script.commands(path):  # noqa: B007 (the place is for the error below)
                if command in (SOLVE, "allocateloads "):
                    take_protection(dss, draft, devices)
                with suppress(opendssdirect.DSSException) if command == SOLVE else nullcontext():
                    dss.Text.Command(command)
            place = Place(path)
            take_protection(dss, draft, devices)
            _solve(dss, draft)
            _read_circuit(Engine(dss, draft), script, devices)
        except opendssdirect.DSSException as error:
            raise place.error(
                f"OpenDSS refuses this ({' '.join(str(error).split())[:300]})",
                "Give the master file, and check that it runs.",
            ) from None
    return draft


def _solve(dss: Any, draft: Draft) -> None:
    import opendssdirect

    mode = dss.Solution.ControlMode()
    dss.Text.Command(f"set maxiterations=100 maxcontroliter=100 controlmode={'off' if mode == -1 else 'static'}")
    try:
        dss.Text.Command(SOLVE)
    except opendssdirect.DSSException as error:
        if "control iterations" not in str(error).lower():
            raise
        draft.note("its controls do not come to rest in OpenDSS")
    if dss.Solution.Converged():  # the usual tolerance is too coarse to compare with
        dss.Text.Command("set controlmode=off tolerance=1e-7")
        dss.Text.Command(SOLVE)
        dss.Text.Command("set tolerance=1e-4")
    dss.Text.Command("set controlmode=off")
    dss.Text.Command(SOLVE)
    dss.Solution.ControlMode(mode)
    if not dss.Solution.Converged():
        raise Place(draft.file).error("OpenDSS finds no solution for this circuit", "Make it solve in OpenDSS first.")


def _read_circuit(engine: Engine, script: Script, devices: Devices) -> None:
    draft, shapes = engine.draft, Shapes(engine)
    script.read_longitudes()
    _read_buses(engine, script.coordinates)
    stars = read_sources(engine, shapes)
    zones = _meter_zones(engine)
    read_loads(engine, shapes)
    read_units(engine, shapes)
    profiles, times_min = shapes.finish()
    keep_cancelling_kvar(draft)
    for name in (f"swtcontrol.{name}" for name in engine.each("swtcontrol")):
        values = {"switch": None, "locked_out": engine.says_yes("lock") or None}
        devices[name] = Device(spot_of(engine.dss, name, "switched"), values)
    for kind in UNKNOWN_BRANCHES:
        for name in engine.each(kind):
            draft.list("left out with all that they feed, since their kind is not known here", f"{kind}.{name}")
    in_reverse = regulators_in_reverse(engine)
    solutions = solutions_of(engine, shapes.mode, times_min)
    steps = capacitor_steps(engine)
    opened = close_branches(engine)
    read_branches(engine, opened, script)
    if any(line.get("switch") is None for line in draft.lines.values()):
        draft.note(
            "OpenDSS does not say which switches are remote, so all are", "Mark the manual ones in the column switch."
        )
    read_transformers(engine, script)
    put_devices(draft, devices)
    merge_banks(draft)
    read_regulators(engine, in_reverse)
    read_shunts(engine, steps, opened)
    earth_sources(draft, stars)
    fill_in_phases(draft)
    _name_feeders(engine, zones)
    note_the_rest(draft, script.given)
    base_kv = {name: bus["base_kv"] for name, bus in draft.buses.items()}
    shaped = {
        kind: {name: {own: row[own] for own in PROFILE_COLUMNS if own in row} for name, row in rows.items()}
        for kind, rows in (("bus", draft.buses), ("name", draft.generators))
    }
    draft.compare = Comparison(solutions, base_kv, script.changes, profiles, shaped)


def _read_buses(engine: Engine, coordinates: dict[str, tuple[float, float]]) -> None:
    """OpenDSS cannot tell the base voltage of a bus that is dead, so that takes a live one's along the lines."""
    dss, base_kv, dead, wires = engine.dss, {}, set(), nx.Graph()
    for k, name in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(k)
        base_kv[name] = round(dss.Bus.kVBase() * math.sqrt(3), 9)
        if all(abs(engine.volts_at(name, node)) < 1 for node in (1, 2, 3)):
            dead.add(name)
    unlisted = _unlisted_bases(engine, base_kv)
    wires.add_nodes_from(unlisted)
    for kind in ("line", "reactor") if dead or unlisted else ():
        for _ in engine.each(kind, keeps_disabled=True):
            nx.add_path(wires, [end.bus for end in engine.terminals()])
    for joined in nx.connected_components(wires):
        for source in joined & unlisted.keys():
            base_kv |= dict.fromkeys(joined & base_kv.keys(), unlisted[source])
        if live := sorted((joined & base_kv.keys()) - dead):
            base_kv |= dict.fromkeys(joined & dead, base_kv[live[0]])
    for name, own_kv in base_kv.items():
        if not own_kv and name not in dead:
            mend = "Add 'Set VoltageBases=[...]' and 'CalcVoltageBases'."
            raise Place(engine.draft.file, f"bus {name}").error("it has no base voltage", mend)
        x, y = coordinates.get(name, (None, None))
        engine.draft.add_bus(name, own_kv or max(base_kv.values()), x=x, y=y)


def _meter_zones(engine: Engine) -> dict[str, list[str]]:
    """The branches of each, before any tie has been closed. One meter alone tells no feeders apart."""
    meters, zones = engine.dss.Meters, {}
    for name in engine.each("energymeter") if meters.Count() > 1 else ():
        meters.Name(name)
        with suppress(engine.dss.DSSException):  # it has no zone
            zones[name] = meters.AllBranchesInZone()
    return zones


def _name_feeders(engine: Engine, zones: dict[str, list[str]]) -> None:
    """A bus where several zones meet, as at a substation, is in none."""
    feeders: dict[str, set[str]] = defaultdict(set)
    for name, branches in zones.items():
        lines = filter(None, (engine.draft.lines.get(own.lower().removeprefix("line.")) for own in branches))
        for line, end in itertools.product(lines, ("from_bus", "to_bus")):
            if not line["normally_open"]:
                feeders[line[end]].add(name)
    for bus, names in feeders.items():
        engine.draft.buses[bus]["feeder"] = min(names) if len(names) == 1 else None


def _unlisted_bases(engine: Engine, base_kv: dict[str, float]) -> dict[str, float]:
    """By bus: the voltage of a source that is far from all those in VoltageBases."""
    found = {}
    for _ in engine.each("vsource"):
        bus, own_kv = engine.terminals()[0].bus, engine.number("basekv")
        if engine.element.NumPhases() == 3 and base_kv.get(bus) and not 0.5 <= own_kv / base_kv[bus] <= 1.5:
            found[bus] = own_kv
    return found
