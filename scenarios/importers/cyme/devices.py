"""Switches, transformers, regulators and reactors in series."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from backfeed.scenarios.importers.cyme.records import Model, Record
from backfeed.scenarios.importers.cyme.sections import Link
from backfeed.scenarios.importers.draft import FUSE_MELTS_AT, Draft, Row
from backfeed.scenarios.importers.phases.rows import add_conductors, add_link, terminals
from backfeed.scenarios.importers.phases.windings import ROOT3, add_regulator_unit, add_transformer, with_lag

PROTECTION = {
    "Breaker": "breaker",
    "LVCB": "breaker",
    "NetworkProtector": "breaker",
    "Fuse": "fuse",
    "Recloser": "recloser",
}
CONNECTIONS: tuple[str, ...] = (
    "yg_yg",
    "d_yg",
    "d_d",
    "y_y",
    "do_do",
    "yo_do",
    "yg_d",
    "d_y",
    "y_d",
    "yg_y",
    "y_yg",
    "yg_zg",
    "d_zg",
)
CONNECTIONS += ("zg_yg", "zg_d", "yg_ct", "d_ct", "yg_dct", "d_dct", "y_dct", "do_doct", "yo_doct")
REVERSE = {"bidirectional": "regulate", "cogeneration": "cogeneration", "neutralidle": "neutral"}


def add_switch(draft: Draft, model: Model, link: Link) -> None:
    """It is open where no phase is closed, whatever its normal status says."""
    device, phases = link.device, link.phases
    closed = [own for own in device.phases("ClosedPhase") if own in phases] if device.has("ClosedPhase") else phases
    is_open = device.status == "disconnected" or (not closed and device.status != "bypassed")
    if not is_open and closed and closed != phases:
        draft.list("switches that are open on only some phases, which no plan can close", link.id)
        phases = closed
    type_id = device.text("DeviceID", "EqID").lower()
    own = model.library[f"{device.kind}DB"].get(type_id) if type_id != "default" else None
    rated_a = own.number("RatedCurrent", "Amps") if own else 0
    values = {
        "name": device.name if device.name != link.id else None,
        "switch": "remote" if device.number("RemoteControlled", "RC") or device.number("Automated") else "manual",
        "locked_out": bool(device.number("Locked", "Restriction")) or None,
        "max_a": rated_a or None,
        "part_of": link.part_of,
    }
    if (kind := PROTECTION.get(device.kind)) and device.status != "bypassed":
        values |= {"protection": kind, "break_ka": (own.number("InterruptingRating") / 1e3 or None) if own else None}
        values |= _settings(device, rated_a)
    add_link(draft, link.id, ((link.from_bus, phases), (link.to_bus, phases)), is_open=is_open, **values)


def _settings(device: Record, rated_a: float) -> Row:
    pickup_a = device.number("PhaseTripRating", "PhPickup") or device.number("TripRatingPhase")
    earth_a = device.number("GroundTripRating", "GrdPickup") or device.number("TripRatingGround")
    if device.kind == "Fuse":
        return {"pickup_a": FUSE_MELTS_AT * (pickup_a or rated_a) or None}
    values: Row = {"pickup_a": pickup_a or None, "earth_pickup_a": earth_a or None}
    if device.kind == "Recloser" and not device.number("EnableReclosing", default=1):
        return values | {"protection": "breaker"}
    if device.kind == "Recloser" and (shots := int(device.number("SeqOpLockoutPhase"))):
        times_s = filter(None, (device.number(f"SeqReclosingTime{k}") for k in range(1, shots)))
        fast_shots = min(int(device.number("SeqOpFirstPhase")), shots) * bool(device.number("EnableFuseSaving"))
        values |= {"shots": shots, "fast_shots": fast_shots, "reclose_s": " ".join(f"{t:g}" for t in times_s) or None}
    return values


def add_reactor(draft: Draft, model: Model, link: Link) -> None:
    x_ohm = model.equipment(f"{link.device.kind}DB", link.device, "DeviceID", "EqID").number(
        "ReactanceOhms", "Reactance"
    )
    x_ohm = abs(x_ohm) * (1 if link.device.kind == "SeriesReactor" else -1) * (link.device.status != "bypassed")
    ends, unit = ((link.from_bus, link.phases), (link.to_bus, link.phases)), np.eye(len(link.phases))
    add_conductors(draft, link.id, ends, 1j * x_ohm * unit, 0 * unit, is_open=False, switch="none")


def transformer_types(model: Model, link: Link) -> dict[int, Record]:
    """By phase."""
    device = link.device
    if device.kind != "TransformerByPhase":
        return dict.fromkeys(link.phases, model.equipment(f"{device.kind}DB", device, "DeviceID", "EqID"))
    named = [k for k in (1, 2, 3) if device.text(f"PhaseTransformerID{k}")]
    phases = named if set(named) <= set(link.phases) else link.phases
    if not named:
        raise device.place.error("this bank names no transformer", "Give it one for each phase.")
    return {
        a: model.equipment("TransformerDB", device, f"PhaseTransformerID{k}")
        for a, k in zip(phases, named, strict=False)
    }


def rated_kv(own: Record) -> tuple[float, float]:
    """Between phases, as even a unit for one phase gives them."""
    to_earth = own.choice(("kvll", "kvln"), "TransfoVoltageUnit", "VoltageUnit").endswith("kvln")
    pair = own.number("PrimaryVoltage", "KVLLprim"), own.number("SecondaryVoltage", "KVLLsec")
    if min(*pair, own.number("NominalRatingKVA", "KVA")) <= 0:
        raise own.place.error("this transformer lacks its kVA or a voltage", "Fill it in.")
    return (pair[0] * ROOT3, pair[1] * ROOT3) if to_earth else pair


def add_transformers(draft: Draft, model: Model, link: Link) -> None:
    """As one of three phases where it can be, and else as a unit on each phase."""
    device, types = link.device, transformer_types(model, link)
    first, is_bank = next(iter(types.values())), device.kind == "TransformerByPhase"
    sides, buses = _connection(draft, link, first), _primary_first(draft, link, rated_kv(first))
    if any(side.endswith("o") for side in sides):
        pair = device.phases("OpenYDConfiguration", "ODPrimPh") or list(types)[:2]
        types = {k: types[k] for k in pair if k in types}
    elif sides[0] == "d" and len(types) == 2 and not is_bank:  # one unit across the two
        types = {k: own for k, own in types.items() if k % 3 + 1 in types}
    is_whole = len(types) == 3 and len(set(types.values())) == 1
    for k, phases in enumerate([list(types)] if is_whole else [[own] for own in types]):
        own, windings = types[phases[0]], []
        is_single = own.choice(("", "singlephase"), "TransfoType", "Type") == "singlephase"
        kva = own.number("NominalRatingKVA", "KVA") * len(phases) / (1 if is_single or is_bank else 3)
        z_pct, ratio = own.number("PositiveSequenceImpedancePercent", "Z1"), own.number("XRRatio", "XR")
        taps = ("PrimaryTapSettingPercent", "PrimTap"), ("SecondaryTapSettingPercent", "SecondaryTap")
        for bus, side, kv, tap in zip(buses, sides, rated_kv(own), taps, strict=True):
            coils = terminals(draft, bus, phases, side.startswith("d"))
            coils["nodes"] += "n" * (side == "y" and len(types) == 3)
            coils["kv"] = kv / (ROOT3 if coils["connection"] == "wye" and not is_whole else 1)
            windings.append(
                coils
                | {"kva": kva, "tap": (device.number(*tap) or 100) / 100, "r_pct": z_pct / math.hypot(1, ratio) / 2}
            )
        windings[0]["no_load_loss_pct"] = (
            100 * own.number("NoLoadLossesKW", "NoLoadLosses") / own.number("NominalRatingKVA", "KVA")
        )
        windings[0]["magnetising_pct"] = own.number("MagnetizingCurrent")
        leads = device.choice(("0deg", "330deg", "30deg"), "PhaseShift", "PhaseShiftType") == "30deg"
        name, x_pct = f"{link.id}.{k + 1}" if k else link.id, {(0, 1): z_pct * ratio / math.hypot(1, ratio)}
        add_transformer(draft, name, name, with_lag(windings, leads), x_pct, device.status == "disconnected")
    if device.text("LTCSettings", "SettingOption"):
        draft.list("transformers whose tap changer stays at neutral, so voltages behind them may differ", link.id)


def _connection(draft: Draft, link: Link, own: Record) -> list[str]:
    """The device's goes before its type's. Early text files write Y for an earthed star, and else YNG."""
    names = "TransformerConnection", "Conn"
    record = link.device if link.device.text(*names) else own
    sides = record.choice(CONNECTIONS, *names).split("_")
    if record.text("Conn") and not record.text("Conn").isdecimal() and "yg" not in sides:
        sides = [{"y": "yg", "yng": "y"}.get(side, side) for side in sides]
    if len(sides) != 2:
        raise record.place.error(f"the connection {record.text(*names)[:40]!r} is not known", "Write it like D_Yg.")
    plain = [
        side if side in ("y", "yg", "yo", "d", "do") else side[:2].rstrip("cg") if side[0] == "d" else "yg"
        for side in sides
    ]
    if plain != sides:
        draft.list(
            "zigzag and centre-tapped windings, taken as plain ones, so unbalance behind them may differ", link.id
        )
    return plain


def _primary_first(draft: Draft, link: Link, pair_kv: Sequence[float]) -> list[str]:
    buses = [link.from_bus, link.to_bus]
    from_kv, to_kv = (draft.buses[bus]["base_kv"] for bus in buses)
    if (slope := (from_kv - to_kv) * (pair_kv[0] - pair_kv[1])) != 0:
        return buses if slope > 0 else buses[::-1]
    return _fed_first(link)


def _fed_first(link: Link) -> list[str]:
    is_backwards = link.device.text("NormalFeedingNodeID", "FromNodeID") == link.section.text("ToNodeID")
    return [link.from_bus, link.to_bus][:: -1 if is_backwards else 1]


def add_regulator(draft: Draft, model: Model, link: Link) -> None:
    """A unit for each phase that is on, or one for all if they are ganged. The other phases go straight through."""
    device, buses = link.device, _fed_first(link)
    own = model.equipment("RegulatorDB", device, "DeviceID", "EqID")
    is_delta = "d" in device.choice(("yg", "y", "d", "opendelta", "closeddelta"), "ConnectionConfiguration", "Conn")
    on = [k for k in device.phases("ControlStatus", "PhaseON") if k in link.phases and device.status == "connected"]
    is_ganged = own.choice(("singlephase", "threephase"), "Type") != "singlephase" and len(link.phases) == 3
    units = [link.phases] * bool(on) if is_ganged else [[k] for k in on]
    boost_pct, buck_pct = own.number("MaximumBoost", "MaxBoost") or 10, own.number("MaximumBuck", "MaxBuck") or 10
    step_pct = (boost_pct + buck_pct) / (own.number("NumberOfTaps", "Taps") or 32)
    # Its kVA are those of the series winding, and not what it lets through.
    unit_kva = own.number("RatedKVA", "KVA") / (3 if is_ganged else 1) / boost_pct * 100
    max_a = unit_kva / (own.number("RatedKVLN", "KVLN") or math.inf) or 1000
    for k, phases in enumerate(units):
        name, letter = f"{link.id}.{k + 1}" if k else link.id, "ABC"[(on[0] if is_ganged else phases[0]) - 1]
        position = round(device.number(f"TapPosition{letter}", f"Tap{letter}"))
        leg_kv = draft.buses[buses[0]]["base_kv"] / (1 if is_delta and not is_ganged else ROOT3)
        ends = [terminals(draft, bus, phases, is_delta) for bus in buses]
        add_regulator_unit(draft, name, ends, max_a * leg_kv * len(phases), 1 + position * step_pct / 100)
        if control := _control(draft, model, link, letter, leg_kv * (ROOT3 if is_delta and is_ganged else 1)):
            least, most = (
                round((device.number(*names) or usual) / step_pct)
                for names, usual in ((("BuckPercent", "MaxBuck"), buck_pct), (("BoostPercent", "MaxBoost"), boost_pct))
            )
            taps = {"position": position, "tap_min": min(-least, position), "tap_max": max(most, position)}
            pick = ("first", "second", "third")[on[0] - 1 if is_ganged else 0]
            draft.parts["regulators"].append(
                {"transformer": name, "step_pct": step_pct, "pick": pick, **taps, **control}
            )
    through = [k for k in link.phases if not any(k in phases for phases in units)]
    if is_delta and len(units) == 2:  # an open delta's common phase
        through = [k for k in on if (k + 1) % 3 + 1 in on]
    if through:
        name, wires = f"{link.id}.0" if units else link.id, ((buses[0], through), (buses[1], through))
        add_link(draft, name, wires, is_open=device.status == "disconnected", switch="none")


def _control(draft: Draft, model: Model, link: Link, letter: str, leg_kv: float) -> Row | None:
    """None if its taps are fixed: its set point is then a stale one. Volts are on a base of 120."""
    device = link.device
    option, set_v = device.text("SettingOption").lower()[:1], device.number(f"SetVoltage{letter}", f"Vset{letter}")
    if option in ("", "f") or not set_v:
        return None
    pt_ratio, usual = device.number("PTRatio", "PT"), leg_kv * 1e3 / 120
    control: Row = {
        "set_v": set_v,
        "band_v": device.number(f"Bandwidth{letter}", "BandWidth", "ForwardBandwidth") or 2,
        "pt_ratio": pt_ratio if 0.9 < pt_ratio / usual < 1.1 else usual,
        "ct_primary_a": device.number("CTPrimaryRating", "CT") or 100,
    }
    if option == "r":
        control |= {"r_v": device.number(f"Rset{letter}"), "x_v": device.number(f"Xset{letter}")}
    elif option == "l":
        centre = device.text("LoadCenterID", "AtSectionID")
        ends = (own.text("ToNodeID") for own in model.sections if own.text("SectionID") == centre)
        bus = centre if device.text("LoadCenterID") and centre in draft.buses else next(ends, centre)
        control |= {"remote_bus": bus} if bus in draft.buses else {}
    if (
        mode := device.choice(
            ("bidirectional", "cogeneration", "lockedforward", "lockedreverse", "neutralidle", "noreverse"),
            "ReverseSensingMode",
            "RevMode",
        )
    ) in REVERSE and device.number("Reversible"):
        control |= {"reverse": REVERSE[mode], "reverse_set_v": set_v, "reverse_band_v": control["band_v"]}
    return control
