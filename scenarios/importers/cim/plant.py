"""Loads, capacitors and generators, balanced or by phase."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterator

from backfeed.grid.elements import INVERTER_FAULT_PU, MACHINE_FAULT_PU
from backfeed.scenarios.importers.cim.graph import Thing
from backfeed.scenarios.importers.cim.wiring import Wiring, nodes_in
from backfeed.scenarios.importers.draft import Row
from backfeed.scenarios.importers.phases.rows import across, add_load, connected, terminals

LOADS = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply", "AsynchronousMachine")
UNITS = ("PowerElectronicsConnection", "SynchronousMachine", "EnergySource")
SHUNTS = ("LinearShuntCompensator", "ShuntCompensator")


def drawn_kva(wiring: Wiring, own: Thing) -> complex:
    """As it is set or else, with no such profile, as a solution has it."""
    if own.text("p", "activePower"):
        return complex(own.number("p", "activePower"), own.number("q", "reactivePower")) * wiring.kw
    for flow in wiring.terminals(own)[0].owning("SvPowerFlow", "Terminal"):
        return complex(flow.number("p"), flow.number("q")) * wiring.kw
    return complex(own.number("pfixed"), own.number("qfixed")) * wiring.kw


def read_loads(wiring: Wiring) -> None:
    draft = wiring.draft
    for own, (bus, *_) in wiring.placed(1, *LOADS):
        power_kva, model = drawn_kva(wiring, own), _response(own.link("LoadResponse"))
        if own.text("customerCount"):
            draft.buses[bus]["customers"] = draft.buses[bus].get("customers", 0) + round(own.number("customerCount"))
        if wiring.has_phases:
            parts = own.owning("EnergyConsumerPhase", "EnergyConsumer")
            for coils, part in _by_phase(wiring, own, bus, parts):
                own_kva = complex(part.number("p", "pfixed"), part.number("q", "qfixed")) * wiring.kw
                is_given = part is not own and part.text("p", "pfixed")
                add_load(
                    draft, own.name or own.id, coils, own_kva if is_given else power_kva / max(len(parts), 1), model
                )
        else:
            draft.add_load(
                bus, power_kva, *(complex(model.get(k, 0), model.get(f"{k}_q", 0)) for k in ("z_share", "i_share"))
            )
            if any(model.get(key) for key in ("exponent", "exponent_q")):
                draft.list(
                    "loads with an exponent other than 1 or 2, taken as constant power", own.name, power_kva.real
                )
    if not any(bus["p_kw"] for bus in draft.buses.values()):
        draft.note("no load has a power", "Give its SSH or its SV profile too.")


def _response(own: Thing | None) -> Row:
    """Shares may add up to 1 or to 100."""
    found: Row = {}
    for part, mark in (("p", ""), ("q", "_q")) if own else ():
        assert own
        if own.says("exponentModel"):
            exponent = own.number(f"{part}VoltageExponent")
            found |= (
                {{1: "i_share", 2: "z_share"}[round(exponent)] + mark: 1.0}
                if exponent in (1, 2)
                else {f"exponent{mark}": exponent}
            )
        else:
            z, i, p = (own.number(f"{part}Constant{kind}") for kind in ("Impedance", "Current", "Power"))
            found |= {f"z_share{mark}": z / (z + i + p or 1), f"i_share{mark}": i / (z + i + p or 1)}
    return found


def _by_phase(wiring: Wiring, own: Thing, bus: str, parts: list[Thing]) -> Iterator[tuple[Row, Thing]]:
    """The terminals of each part or, with none, of the whole."""
    is_delta = own.text("phaseConnection") == "D"
    for part in parts or [own]:
        code = part.text("phase") if parts else wiring.terminals(own)[0].text("phases")
        phases = [k for k in nodes_in(code) if k] or [1, 2, 3]
        if code.startswith("s") and (is_delta or len(phases) == 2):  # across both halves of a split phase
            yield across(bus, (1, 2), 2 * wiring.draft.buses[bus]["base_kv"] / math.sqrt(3)), part
        else:
            yield terminals(wiring.draft, bus, phases, is_delta), part


def read_shunts(wiring: Wiring) -> None:
    draft = wiring.draft
    for own, (bus, *_) in wiring.placed(1, *SHUNTS):
        row, control = draft.buses[bus], own.link("RegulatingControl")
        solved = [it.number("sections") for it in own.owning("SvShuntCompensatorSections", "ShuntCompensator")]
        position = round(own.number("sections", default=next(iter(solved), own.number("normalSections", default=1))))
        steps = max(round(own.number("maximumSections")), position, 1)
        acts = control and control.says("enabled", default=True) and own.says("controlEnabled", default=True)
        band = _band(wiring, control) if control and acts else {}
        if acts and (not band or (not wiring.has_phases and band["control"] != "voltage")):
            draft.list("capacitors whose control is not followed, so they stay as they start", own.name)
        if wiring.has_phases:
            parts = own.owning("LinearShuntCompensatorPhase", "ShuntCompensator")
            for coils, part in _by_phase(wiring, own, bus, parts):
                kva = complex(part.number("gPerSection"), part.number("bPerSection")) * steps * 1e3 * coils["kv"] ** 2
                values = {
                    "name": f"{own.name or own.id}.{coils['nodes']}" if len(parts) > 1 else own.name or own.id,
                    "kw": kva.real,
                    "kvar": kva.imag,
                }
                draft.parts["shunts"].append(coils | values | {"steps": steps, "position": position} | band)
        elif (
            (step_kvar := own.number("bPerSection") * 1e3 * row["base_kv"] ** 2) > 0
            and band.get("control") == "voltage"
            and "cap_steps" not in row
        ):
            row |= {"cap_step_kvar": step_kvar, "cap_steps": steps, "cap_position": position}
            row |= {
                "control_low_pu": band["on_at"] / 1e3 / row["base_kv"],
                "control_high_pu": band["off_at"] / 1e3 / row["base_kv"],
            }
        else:
            draft.add_power(
                bus, "shunt", position * complex(own.number("gPerSection") * 1e3 * row["base_kv"] ** 2, -step_kvar)
            )


def _band(wiring: Wiring, control: Thing) -> Row:
    """In volts, amperes or kvar."""
    kind = {"voltage": "voltage", "reactivePower": "kvar", "currentFlow": "current"}.get(control.text("mode"))
    scale = {"voltage": wiring.kv * 1e3, "kvar": wiring.kw}.get(kind or "", 1)
    middle, half = control.number("targetValue") * scale, abs(control.number("targetDeadband")) * scale / 2
    if kind == "voltage" and half:
        return {"control": kind, "on_at": middle - half, "off_at": middle + half}
    terminal = control.link("Terminal")
    watched = terminal and terminal.link("ConductingEquipment")
    if kind and half and watched and watched.kind == "ACLineSegment" and wiring.ids[watched] in wiring.draft.lines:
        end = "from" if terminal is wiring.terminals(watched)[0] else "to"
        return {
            "control": kind,
            "on_at": middle + half,
            "off_at": middle - half,
            "watches": wiring.ids[watched],
            "watched_end": end,
        }
    return {}


def read_units(wiring: Wiring, sources: Collection[Thing]) -> None:
    """In a distribution model a positive power is given, and in CGMES it is drawn."""
    draft, units = wiring.draft, [(own, bus) for own, (bus, *_) in wiring.placed(1, *UNITS) if own not in sources]
    counts = Counter(own.name for own, _ in units)
    for own, bus in units:
        name = own.name if own.name and counts[own.name] == 1 else own.id
        output_kva = drawn_kva(wiring, own) * (1 if wiring.is_in_volts and own.kind != "EnergySource" else -1)
        parts = [*own.owning("PowerElectronicsConnectionPhase", "PowerElectronicsConnection")]
        parts += own.owning("SynchronousMachinePhase", "SynchronousMachine")
        if wiring.has_phases:
            with connected(draft, name, bus, [coils for coils, _ in _by_phase(wiring, own, bus, parts)]):
                _add_unit(wiring, own, name, bus, output_kva)
        else:
            _add_unit(wiring, own, name, bus, output_kva)


def _add_unit(wiring: Wiring, own: Thing, name: str, bus: str, output_kva: complex) -> None:
    draft, rated_kva = wiring.draft, own.number("ratedS") * wiring.kw
    stores = own.owning("BatteryUnit", "PowerElectronicsConnection")
    plant = own.link("PowerElectronicsUnit", "GeneratingUnit") or next(iter(stores), own)
    if plant.kind == "BatteryUnit":
        energy_kwh, rating_kw = plant.number("ratedE") * wiring.kw, plant.number("maxP") * wiring.kw or rated_kva
        soc = plant.number("storedE") * wiring.kw / (energy_kwh or 1)
        draft.add_storage(name, bus, output_kva, rating_kw, energy_kwh, soc=soc)
    else:
        draft.add_generator(name, bus, output_kva, p_max_kw=plant.number("maxOperatingP") * wiring.kw)
    is_inverter = own.kind != "SynchronousMachine"
    if rated_kva:
        times = own.number("maxIFault") or (INVERTER_FAULT_PU if is_inverter else MACHINE_FAULT_PU)
        draft.add_infeed(name, bus, rated_kva * times, is_inverter)
    if own.link("RegulatingControl") and own.says("controlEnabled"):
        draft.list("generators that do not hold their voltage, so voltages near them may differ", name, output_kva.real)
