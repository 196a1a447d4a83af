"""pandapower's controllers of taps and shunts, as the settings of our own controls."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from backfeed.scenarios.importers.draft import Draft, Row
from backfeed.scenarios.importers.pandapower.plant import shunt_step_kva
from backfeed.scenarios.importers.pandapower.tables import Net
from backfeed.scenarios.importers.pandapower.transformers import has_working_tap

TapChangers = Mapping[tuple[str, str], tuple[str, Row]]


def read_controllers(net: Net, draft: Draft, tap_changers: TapChangers) -> None:
    for index, row in net.active(draft, "controller"):
        control = row["object"]
        if control["class"] in ("DiscreteTapControl", "ContinuousTapControl"):
            is_taken = _tap_control(net, draft, control, tap_changers)
        else:
            is_taken = control["class"] == "DiscreteShuntController" and _shunt_control(net, draft, control)
        if not is_taken:
            draft.list("controllers that are not followed, so what they set stays fixed", f"{control['class']} {index}")
    for name, unit in tap_changers.values():
        if unit.get("tap_min", 0) < unit.get("tap_max", 0) and not draft.lines.get(name, {}).get("tap_step_pct"):
            heading = (
                "tap changers with no controller, which stay at their tap in an outage (tap_step_pct lets one act)"
            )
            draft.list(heading, name)


def _each(value: Any, count: int) -> list[Any]:
    """One controller may serve several transformers."""
    return value if isinstance(value, list) else [value] * count


def _tap_control(net: Net, draft: Draft, control: Row, tap_changers: TapChangers) -> bool:
    indices = _each(control.get("element_index", control.get("tid")), 1)
    table, is_whole = str(control.get("element", control.get("trafotable", "trafo"))), True
    for k, index in enumerate(indices):
        own = {key: _each(value, len(indices))[k] for key, value in control.items() if key in _TAP_SETTINGS}
        name, unit = tap_changers.get((table, str(index)), ("", {}))
        is_own_side = table == "trafo" or own["side"] == (name.partition(".")[2] or "hv")
        if name not in draft.lines or not (has_working_tap(unit) and unit.get("tap_step_percent")):
            is_whole = False
            continue
        if "vm_lower_pu" not in own:
            half_step_pu = abs(unit["tap_step_percent"]) / 200
            own |= {"vm_lower_pu": own["vm_set_pu"] - half_step_pu, "vm_upper_pu": own["vm_set_pu"] + half_step_pu}
            draft.list("continuous tap controls, which move in whole steps here", name)
        draft.lines[name] |= {
            "tap_step_pct": unit["tap_step_percent"],
            "tap_side": "from" if unit["tap_side"] == "hv" else "to",
            "tap_position": round(unit["tap_pos"] - unit["tap_neutral"]),
            "tap_min": round(min(unit["tap_min"], unit["tap_pos"]) - unit["tap_neutral"]),
            "tap_max": round(max(unit["tap_max"], unit["tap_pos"]) - unit["tap_neutral"]),
            "control_side": "from" if (table, own["side"]) == ("trafo", "hv") or not is_own_side else "to",
            "control_bus": None if is_own_side else net.bus_of(net.rows(table)[str(index)], f"{own['side']}_bus"),
            "control_low_pu": own["vm_lower_pu"],
            "control_high_pu": own["vm_upper_pu"],
        }
    return is_whole


_TAP_SETTINGS = ("side", "vm_lower_pu", "vm_upper_pu", "vm_set_pu")


def _shunt_control(net: Net, draft: Draft, control: Row) -> bool:
    """Only one at a bus, and only if it watches that bus."""
    shunt = net.rows("shunt").get(str(control["shunt_index"]), {})
    bus = net.bus_ids.get(int(shunt.get("bus", -1)))
    if not bus or not shunt.get("in_service", True) or net.bus_ids.get(int(control["controlled_bus"])) != bus:
        return False
    step_kvar, position = shunt_step_kva(draft, bus, shunt).imag, round(shunt.get("step", 1))
    if not step_kvar or "cap_step_kvar" in draft.buses[bus]:
        return False
    draft.add_power(bus, "shunt", -1j * step_kvar * position)
    draft.buses[bus] |= {
        "cap_step_kvar": -step_kvar,
        "cap_steps": max(round(shunt.get("max_step", 1)), position, 1),
        "cap_position": position,
        "control_low_pu": control["vm_set_pu"] - control["tol"],
        "control_high_pu": control["vm_set_pu"] + control["tol"],
    }
    return True
