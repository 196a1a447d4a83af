"""Relays, reclosers and fuses, with the currents at which they begin to act."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from backfeed.grid.phases.nodes import is_phase
from backfeed.scenarios.importers.draft import Draft, Row
from backfeed.scenarios.importers.opendss.engine import terminal_of


class Spot(NamedTuple):
    element: str  # a line goes by its bare name
    bus: str  # of the terminal


class Device(NamedTuple):
    switched: Spot
    values: Row  # the columns of the line that it switches
    watched: Spot | None = None
    pickups: Row | None = None  # those of the line that it watches


Devices = dict[str, Device]
KINDS: dict[str, Row] = {
    "fuse": {"protection": "fuse", "switch": "manual"},
    "recloser": {"protection": "recloser", "switch": None},
    "relay": {"protection": "breaker", "switch": None},
}
# By kind and column: the property that scales the curves, those that name them, and that of the instant element.
ELEMENTS: dict[str, dict[str, tuple[str, tuple[str, ...], str | None]]] = {
    "fuse": {"pickup_a": ("ratedcurrent", ("fusecurve",), None)},
    "recloser": {
        "pickup_a": ("phasetrip", ("phasefast", "phasedelayed"), "phaseinst"),
        "earth_pickup_a": ("groundtrip", ("groundfast", "grounddelayed"), "groundinst"),
    },
    "relay": {
        "pickup_a": ("phasetrip", ("phasecurve",), "phaseinst"),
        "earth_pickup_a": ("groundtrip", ("groundcurve",), "groundinst"),
    },
}
RANKS = None, "fuse", "breaker", "recloser"  # of several devices on one line, the last of these counts
MOST_SHOTS = 10
RELAY_ELEMENTS = "phasecurve", "groundcurve", "phaseinst", "groundinst"
UNSET_A, NEVER_A = 5.0, 1e5  # the default is 1 A, and scripts write a huge setting to keep a device still
RELAY_CURVE_START = 1.5  # a curve's first point up to this only samples one that starts at the setting


def take_protection(dss: Any, draft: Draft, devices: Devices) -> None:
    """Note each device, and keep it from tripping in a solution: its settings are often left at their defaults."""
    for name in itertools.chain.from_iterable(_enabled(dss, own) for own in KINDS):
        kind = name.partition(".")[0]
        values = KINDS[kind] | _reclosing(dss, kind)
        dss.CktElement.Enabled(False)
        has_no_curve = kind == "relay" and not any(_is_set(dss, own) for own in RELAY_ELEMENTS)
        ends, pickups = [spot_of(dss, name, role) for role in ("switched", "monitored")], _settings(dss, kind)
        if not pickups:
            draft.list("devices with no overcurrent setting, whose reach is not checked", name)
        elif has_no_curve:
            draft.list("relays with no curve, which never trip in OpenDSS, but here trip at their setting", name)
        devices[name] = Device(ends[0], values, ends[1], pickups)
    for name in _enabled(dss, "fault"):
        usual = range(1, dss.CktElement.NumPhases() + 1)
        if any(map(is_phase, terminal_of(dss.CktElement.BusNames()[0], usual).nodes)):  # else it earths a neutral
            dss.CktElement.Enabled(False)
            draft.list("faults left out, being no part of the normal network (a scenario has its own)", name)


def _is_set(dss: Any, name: str) -> bool:
    return dss.Properties.Value(name).lower() not in ("", "none", "0")


def _enabled(dss: Any, kind: str) -> Iterator[str]:
    dss.Basic.SetActiveClass(kind)
    for name in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else ():
        dss.Circuit.SetActiveElement(f"{kind}.{name}")
        if dss.CktElement.Enabled():
            yield f"{kind}.{name}"


def spot_of(dss: Any, device: str, role: str) -> Spot:
    """The role is switched or monitored. The device stays the active element."""
    element, terminal = dss.Properties.Value(f"{role}obj").lower(), int(dss.Properties.Value(f"{role}term"))
    buses = dss.CktElement.BusNames() if element and dss.Circuit.SetActiveElement(element) >= 0 else []
    dss.Circuit.SetActiveElement(device)
    return Spot(element.removeprefix("line."), "".join(buses[terminal - 1 : terminal]).lower().partition(".")[0])


def put_devices(draft: Draft, devices: Devices) -> None:
    """Of several on one line, the most sensitive setting counts. A pick-up goes where its current is measured."""
    for name, device in devices.items():
        if not (row := _line_at(draft, device.switched)):
            draft.list("devices left out, since they switch no line, so they never trip", name)
            continue
        if "protection" in row and "protection" in device.values:
            draft.list("lines with several devices, which act as one with the lowest of their pick-ups", row["line"])
        is_weaker = RANKS.index(device.values.get("protection")) < RANKS.index(row.get("protection"))
        row |= {key: value for key, value in device.values.items() if not (is_weaker and key in row)}
        if not row["normally_open"]:
            row["switch_at"] = _end(row, device.switched)
    for name, (switched, _, watched, pickups) in devices.items():
        if not (watched and pickups and (own := _line_at(draft, switched))):
            continue
        if not (row := _line_at(draft, watched)):
            draft.list("devices that watch no line, whose reach is not checked", name)
            continue
        if row is not own:
            row.setdefault("protection", "none")
            draft.list("devices that watch another element than they switch, whose pick-ups are checked there", name)
        row["switch_at"] = row.get("switch_at") or (None if row["normally_open"] else _end(row, watched))
        kv = [
            draft.buses[own_bus]["base_kv"]
            for own_bus in (watched.bus, row[f"{row['switch_at'] or 'to'}_bus"])
            if own_bus in draft.buses
        ]
        row |= {key: min(amps * kv[0] / kv[-1], row.get(key, math.inf)) for key, amps in pickups.items()}


def _line_at(draft: Draft, spot: Spot) -> Row | None:
    """Of three windings, the leg that has the terminal."""
    legs = (draft.lines.get(f"{spot.element}.{k}") for k in (2, 3) if spot.element.startswith("transformer."))
    return next((own for own in legs if own and own["to_bus"] == spot.bus), draft.lines.get(spot.element))


def _end(line: Row, spot: Spot) -> str:
    return "from" if line["from_bus"] == spot.bus else "to"


def _reclosing(dss: Any, kind: str) -> Row:
    """A relay is ahead of a fuse only by an instant element, which acts at the first trip alone."""
    value = dss.Properties.Value
    if kind == "fuse" or (kind == "relay" and value("type").lower() != "current"):
        return {}
    shots = min(max(int(value("shots")), 1), MOST_SHOTS)
    is_instant = float(value("phaseinst")) or float(value("groundinst"))
    fast_shots = min(max(int(value("numfast")), 0), shots) if kind == "recloser" else int(bool(is_instant))
    if shots == 1 and not fast_shots:
        return {"protection": "breaker"}
    typed = value("recloseintervals").strip("[]() ").replace(",", " ").split()[: shots - 1]
    dead_times = " ".join(f"{min(max(float(own), 0.001), 3600):g}" for own in typed if own.lower() != "none")
    return {"protection": "recloser", "shots": shots, "fast_shots": fast_shots, "reclose_s": dead_times or None}


def _settings(dss: Any, kind: str) -> Row:
    def text(name: str | None) -> str:
        return str(dss.Properties.Value(name)).lower() if name else ""

    if kind == "relay" and text("type") != "current":
        return {}
    elements = {
        column: (float(text(scale)), [text(own) for own in curves], float(text(instant) or 0))
        for column, (scale, curves, instant) in ELEMENTS[kind].items()
    }
    settings: Row = {}
    for column, (scale_a, curves, instant_a) in elements.items():  # this moves the active object on
        first = min((_first_point(dss, own) for own in curves if own not in ("", "none")), default=1.0)
        timed_a = scale_a * (1 if kind != "fuse" and 1 <= first <= RELAY_CURVE_START else first)
        is_set = timed_a > UNSET_A or scale_a != 1
        pickup_a = min(timed_a if is_set and timed_a > 0 else math.inf, instant_a or math.inf)
        settings |= {column: pickup_a} if pickup_a < NEVER_A else {}
    return settings


def _first_point(dss: Any, curve: str) -> float:
    dss.Text.Command(f'? "tcc_curve.{curve}.c_array"')
    return float(next(iter(dss.Text.Result().strip("[]() ").replace(",", " ").split()), 1))
