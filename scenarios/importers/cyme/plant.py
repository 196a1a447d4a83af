"""Loads, capacitors and generators."""

from __future__ import annotations

import math
from collections.abc import Iterable

from backfeed.grid.elements import INVERTER_FAULT_PU, MACHINE_FAULT_PU
from backfeed.scenarios.importers.cyme.records import Model, Record
from backfeed.scenarios.importers.draft import Draft, Row
from backfeed.scenarios.importers.phases.rows import add_load, connected, terminals

CONTROLS = ("manual", "voltage", "current", "reactivecurrent", "powerfactor", "temperature", "time", "kvar")
MACHINES = ("SynchronousGenerator", "InductionGenerator")


def _is_delta(device: Record) -> bool:
    text = device.choice(("yg", "y", "d", "opendelta", "closeddelta"), "ConnectionConfiguration", "Connection")
    return text == "d" or "delta" in text


def add_loads(
    draft: Draft, model: Model, device: Record, phases: list[int], shares: Iterable[tuple[str, float]]
) -> None:
    """Connected kVA are not demand. A value for several phases is their total."""
    values = [own for own in device.children if own.text("LoadModelID") in ("", model.load_model)]
    for bus, share in shares:
        for own in (own for own in values if own.status == "connected"):
            on = own.phases("Phase", "LoadPhase") or phases
            coils = terminals(
                draft,
                bus,
                on if _is_delta(device) or set(on) <= set(phases) else [k for k in on if k in phases] or phases,
                _is_delta(device),
            )
            power_kva = _power_kva(
                draft,
                own,
                coils["kv"] * (1 if len(on) == 1 or coils["connection"] == "across" else len(on) / math.sqrt(3)),
            )
            add_load(draft, device.name or bus, coils, share * _scaled(model, power_kva), _load_model(model, own))
            if count := own.number("NumberOfCustomer"):
                draft.buses[bus]["customers"] = draft.buses[bus].get("customers", 0) + share * count


def _power_kva(draft: Draft, own: Record, kva_per_a: float) -> complex:
    """A power factor is in percent, and leads if it is negative."""
    kind = own.choice(("kw_kvar", "kva_pf", "kw_pf", "amp_pf"), "LoadValueType", "ValueType")
    first, second = own.number("Value1", "KW", "KVA", "AMP", "Current"), own.number("Value2", "KVAR", "PF")
    if kind == "kw_kvar":
        return complex(first, second)
    if kind not in ("kva_pf", "kw_pf", "amp_pf") or abs(second) > 100:
        raise own.place.error("this load's kind of value or its power factor is not known", "Give kW and kvar.")
    if first and not second:
        draft.list("loads with a power factor of 0, taken as 100%", own.text("CustomerNumber", "DeviceNumber"), first)
    factor = abs(second) / 100 or 1
    size_kva = {"kva_pf": first, "kw_pf": first / factor, "amp_pf": first * kva_per_a}[kind]
    return size_kva * complex(factor, math.copysign(math.sqrt(1 - factor**2), second))


def _scaled(model: Model, power_kva: complex) -> complex:
    if not model.settings or model.settings.text("ScalingMode") != "Global":
        return power_kva
    p_pct, q_pct = (model.settings.number(f"Scaling{own}", default=100) for own in "PQ")
    return complex(power_kva.real * p_pct, power_kva.imag * q_pct) / 100


def _load_model(model: Model, load: Record) -> Row:
    """That of its class, unless the study has another."""
    name, settings = load.text("CustomerType").lower(), model.settings
    mode = settings.text("ModelMode") if settings else ""
    if settings and mode not in ("", "FromLibrary"):
        by_class = (own for own in settings.children if own.text("ID").lower() == name and "Type" in mode)
        if not (own := next(by_class, None)) or own.has("nP"):
            return _by_exponents(*((own or settings).number(key, f"Model{key}") for key in ("nP", "nQ")))
        return _by_shares(own.number(key) for key in ("Pz", "Pi", "Qz", "Qi"))
    if not (own := model.library["ConsumerClass"].get(name)):
        return {}
    if own.number("IsExponentialModel"):
        return _by_exponents(*(own.number(f"ExponentialModel_{key}", f"ExponentialModel{key}") for key in "PQ"))
    kinds = ("ConstantImpedance", "Z"), ("ConstantCurrent", "I")  # the columns with no letter are from before ZIP
    return _by_shares(own.number(f"{a}{b}_{part}", f"{a}{b}{part}", a) for part in "PQ" for a, b in kinds)


def _by_shares(shares_pct: Iterable[float]) -> Row:
    names = "z_share", "i_share", "z_share_q", "i_share_q"
    return {name: pct / 100 for name, pct in zip(names, shares_pct, strict=True) if pct}


def _by_exponents(of_p: float, of_q: float) -> Row:
    return {"exponent": of_p, "exponent_q": of_q}


def add_capacitor(draft: Draft, device: Record, section: Record, bus: str, line: str) -> None:
    """Its kvar are for each phase, at its own rated voltage to earth. The switched ones are a second bank."""
    phases = device.phases("Phase") or section.phases("Phase") or [1, 2, 3]
    usual_kvar, sign = (
        device.number("KVAR") or device.number("ThreePhaseKVAR") / 3,
        -1 if device.kind == "ShuntReactor" else 1,
    )
    is_old = not device.has("FixedKVARA", "SwitchedKVARA")
    control = _control(draft, device, bus, line)
    is_in = bool(device.phases("InitiallyClosedPhase")) if device.has("InitiallyClosedPhase") else not control
    for word in ("Switched" if control else "Fixed",) if is_old else ("Fixed", "Switched"):
        kvar = {k: own for k in phases if (own := device.number(f"{word}KVAR{'ABC'[k - 1]}") or usual_kvar * is_old)}
        is_even = len(set(kvar.values())) == 1 and (len(kvar) == 3 or not _is_delta(device))
        for on in [list(kvar)] if is_even else [[k] for k in kvar]:
            base_kv = draft.buses[bus]["base_kv"] / math.sqrt(3)
            rated_kv = device.number("KVLN", "KV") or base_kv
            rated_kv /= math.sqrt(3) if _is_delta(device) and 1.5 < rated_kv / base_kv < 2 else 1
            row = terminals(draft, bus, on, _is_delta(device)) | {
                "kvar": sign * kvar[on[0]] * len(on) * (base_kv / rated_kv) ** 2
            }
            row["name"] = " ".join(
                [device.name or bus, *[word.lower()] * (word == "Switched"), *[row["nodes"]] * (not is_even)]
            )
            draft.parts["shunts"].append(row | ({"position": int(is_in), **control} if word == "Switched" else {}))


def _control(draft: Draft, device: Record, bus: str, line: str) -> Row:
    kind = device.choice(CONTROLS, "Control", "CapacitorControlType")
    on, off = (device.number(f"{own}ValueA", f"{own}Value", f"{own}Setting") for own in ("On", "Off"))
    if kind == "voltage" and 0 < on < off:
        per_volt = (
            draft.buses[bus]["base_kv"] * 1e3 / (1 if _is_delta(device) else math.sqrt(3)) / 120 if off < 200 else 1
        )
        return {"control": kind, "on_at": on * per_volt, "off_at": off * per_volt}
    if kind in ("current", "kvar") and on > off:
        return {"control": kind, "on_at": on, "off_at": off, "watches": line}
    if kind != "manual" or on or off:
        draft.list("capacitors whose control is not followed, so they stay as they start", device.name)
    return {}


def add_unit(draft: Draft, model: Model, device: Record, phases: list[int], bus: str) -> None:
    own = model.library[f"{device.kind}DB"].get(device.text("DeviceID", "EqID").lower(), device)
    name, p_kw, factor = (
        f"{device.kind.lower()}.{device.name or bus}",
        device.number("ActiveGeneration"),
        device.number("PowerFactor") / 100 or 1,
    )
    output_kva = p_kw * complex(1, math.copysign(math.sqrt(max(1 - factor**2, 0)), factor) / abs(factor))
    rated_kva = device.number("ConverterRating") or own.number("RatedKVA", "KVA") or abs(output_kva)
    with connected(draft, name, bus, [terminals(draft, bus, device.phases("Phase") or phases, _is_delta(device))]):
        if device.kind == "BESS":
            rating_kw, energy_kwh = device.number("ActivePowerRating") or rated_kva, own.number("RatedStorageEnergy")
            draft.add_storage(
                name, bus, output_kva, rating_kw, energy_kwh, soc=device.number("InitialSOC", default=100) / 100
            )
        else:
            draft.add_generator(name, bus, output_kva, p_max_kw=rated_kva * abs(factor) * (device.kind == MACHINES[0]))
    is_inverter = device.kind not in MACHINES
    if rated_kva:
        draft.add_infeed(name, bus, rated_kva * (INVERTER_FAULT_PU if is_inverter else MACHINE_FAULT_PU), is_inverter)
