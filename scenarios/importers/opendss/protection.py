"""Relays, reclosers and fuses, with the currents at which they begin to act."""

from __future__ import annotations

import math
from typing import Any

from backfeed.scenarios.importers.draft import Draft, Row

Devices = dict[str, tuple[str, Row]]  # by name: the line that it switches, and that line's columns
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
UNSET_A, NEVER_A = 5.0, 1e5  # the default is 1 A, and scripts write a huge setting to keep a device still
RELAY_CURVE_START = 1.5  # a curve's first point up to this only samples one that starts at the setting


def take_protection(dss: Any, draft: Draft, devices: Devices) -> None:
    """Note each device, and keep it from tripping in a solution: its settings are often left at their defaults."""
    for kind, values in KINDS.items():
        dss.Basic.SetActiveClass(kind)
        for name in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else ():
            dss.Circuit.SetActiveElement(f"{kind}.{name}")
            if dss.CktElement.Enabled():
                line, own = switched(dss, values)
                dss.CktElement.Enabled(False)
                settings = _settings(dss, kind)
                if not settings:
                    draft.list("devices with no overcurrent setting, whose reach is not checked", f"{kind}.{name}")
                devices[f"{kind}.{name}"] = line, own | settings


def switched(dss: Any, values: Row) -> tuple[str, Row]:
    end = "from" if dss.Properties.Value("switchedterm") == "1" else "to"
    return dss.Properties.Value("switchedobj").lower().removeprefix("line."), {**values, "switch_at": end}


def put_devices(draft: Draft, devices: Devices) -> None:
    """Of several on one line, the most sensitive setting counts."""
    for device, (line, values) in devices.items():
        if line not in draft.lines:
            draft.list("devices left out, since they switch no line, so they never trip", device)
            continue
        row = draft.lines[line]
        row |= values | {key: min(values[key], row[key]) for key in ELEMENTS["relay"] if key in values and key in row}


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
