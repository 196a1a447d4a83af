"""The transformers of a model by phase: with ends of their own, or as tanks with test sheets."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

from backfeed.grid.phases.nodes import EARTH, NEUTRAL, legs_of, node_text
from backfeed.scenarios.importers.cim.graph import Thing
from backfeed.scenarios.importers.cim.taps import Taps, taps_by_end
from backfeed.scenarios.importers.cim.transformers import UNKNOWN_CONNECTION
from backfeed.scenarios.importers.cim.wiring import Wiring, nodes_in
from backfeed.scenarios.importers.draft import Row
from backfeed.scenarios.importers.phases.rows import add_admittance
from backfeed.scenarios.importers.phases.windings import add_star, add_transformer, with_lag

Pairs = dict[tuple[int, int], complex]  # percent, on the first winding's kVA


class Unit(NamedTuple):
    ends: list[Thing]  # with the terminals
    sheets: list[Thing]  # with the ratings: the same, or a tank's


def read_windings(wiring: Wiring) -> None:
    taps = taps_by_end(wiring.graph)
    for own, _ in wiring.placed(2, "PowerTransformer"):
        ends = own.owning("PowerTransformerEnd", "PowerTransformer")
        units = (
            [Unit(ends, ends)] if ends else [_tank(tank) for tank in own.owning("TransformerTank", "PowerTransformer")]
        )
        for k, unit in enumerate(units or [Unit([], [])]):
            _add(wiring, own, f"{wiring.ids[own]}.{k + 1}" if k else wiring.ids[own], unit, taps)


def _tank(tank: Thing) -> Unit:
    assets = (own.link("AssetInfo") for own in tank.owning("Asset", "PowerSystemResources"))
    info = tank.link("TransformerTankInfo", "AssetDatasheet") or next(assets, None)
    sheets = info.owning("TransformerEndInfo", "TransformerTankInfo") if info else []
    return Unit(tank.owning("TransformerTankEnd", "TransformerTank"), sheets)


def _add(wiring: Wiring, transformer: Thing, name: str, unit: Unit, taps: dict[Thing | None, Taps]) -> None:
    draft, buses = wiring.draft, [wiring.bus(end.link("Terminal")) or "" for end in unit.ends]
    is_rated = all(own.number("ratedU") > 0 and own.number("ratedS") > 0 for own in unit.sheets)
    if not (2 <= len(set(buses)) <= len(buses) == len(unit.sheets) <= 3 and all(buses) and is_rated):
        draft.list(UNKNOWN_CONNECTION, name)
        return
    z_pct, windings = _leakage_pct(wiring, unit), []
    half_pct = sum(z_pct.values()).real / 2
    for k, (end, sheet, bus) in enumerate(zip(unit.ends, unit.sheets, buses, strict=True)):
        r_pct = half_pct - sum(z.real for pair, z in z_pct.items() if k not in pair)
        ratings = {"kv": sheet.number("ratedU") * wiring.kv, "kva": sheet.number("ratedS") * wiring.kw, "r_pct": r_pct}
        windings.append(
            _coils(wiring, name, end, sheet, bus) | ratings | {"tap": taps[end].turns if end in taps else 1.0}
        )
    windings[0] |= _core_pct(wiring, unit)
    clock = round(unit.sheets[1].number("phaseAngleClock") - unit.sheets[0].number("phaseAngleClock")) % 6
    windings = with_lag(windings, (clock == 5) == (windings[0]["kv"] >= windings[1]["kv"]) and clock in (1, 5))
    x_pct, values = (
        {pair: z.imag for pair, z in z_pct.items()},
        wiring.switching(transformer, wiring.open_ends(transformer)),
    )
    is_open, label = values["is_open"], values["name"]
    share = unit.sheets[0].number("emergencyS") / unit.sheets[0].number("ratedS")
    if is_star := len(set(buses)) == 3:
        add_star(draft, name, windings, x_pct, [is_open] * 3)
    else:
        add_transformer(draft, name, name, windings, x_pct, is_open, emergency_share=share)
    draft.lines[name]["name"] = label
    controlled = [(k, taps[end]) for k, end in enumerate(unit.ends) if end in taps and taps[end].control]
    for k, own in controlled[:1]:
        leg, number = (f"{name}.1", name, f"{name}.3")[k] if is_star else name, min(k + 1, 2) if is_star else k + 1
        draft.parts["regulators"].append(
            {"transformer": leg, "winding": number, **_regulator(wiring, own, windings[k])}
        )


def _coils(wiring: Wiring, name: str, end: Thing, sheet: Thing, bus: str) -> Row:
    """The order of its phases gives the polarity. A star that is not earthed solidly has a neutral of its own."""
    kind, ordered = sheet.text("connectionKind"), nodes_in(end.text("orderedPhases"))
    nodes = ordered or nodes_in(end.text("phases")) or [1, 2, 3]
    phases = [node for node in nodes if node]
    if kind.startswith(("Z", "A")):
        wiring.draft.list("zigzag and auto windings, taken as plain stars, so unbalance behind them may differ", name)
    if len(phases) == 3:
        earth_ohm, is_earthed = (
            complex(end.number("rground"), end.number("xground")),
            end.says("grounded", default=kind != "Y"),
        )
        if kind == "D" or (is_earthed and not earth_ohm):
            return {"bus": bus, "nodes": "abc", "connection": "delta" if kind == "D" else "wye"}
        if is_earthed:
            add_admittance(wiring.draft, f"{name}.neutral", bus, (NEUTRAL, EARTH), 1 / earth_ohm)
        return {"bus": bus, "nodes": "abcn", "connection": "wye"}
    leg = phases if len(phases) == 2 else [phases[0], phases[0] % 3 + 1 if kind == "D" else EARTH]
    if (ordered[0] == EARTH) if ordered else sheet.number("phaseAngleClock") == 6:
        leg = leg[::-1]
    return {
        "bus": bus,
        "nodes": node_text(leg[:1] if leg[1] == EARTH else leg),
        "connection": "wye" if leg[1] == EARTH else "across",
    }


def _leakage_pct(wiring: Wiring, unit: Unit) -> Pairs:
    """From its mesh impedances, its short-circuit tests, or else its ends' own."""
    kva, number = unit.sheets[0].number("ratedS") * wiring.kw, {own: k for k, own in enumerate(unit.sheets)}
    per_ohm = [kva / 10 / (own.number("ratedU") * wiring.kv) ** 2 for own in unit.sheets]
    own_pct = [
        complex(own.number("r"), own.number("x")) * scale for own, scale in zip(unit.sheets, per_ohm, strict=True)
    ]
    found = {(i, j): own_pct[i] + own_pct[j] for i, j in itertools.combinations(number.values(), 2)}
    for sheet, i in number.items():
        for mesh in sheet.owning("TransformerMeshImpedance", "FromTransformerEnd"):
            j = number[mesh.link("ToTransformerEnd") or sheet]
            found[min(i, j), max(i, j)] = complex(mesh.number("r"), mesh.number("x")) * per_ohm[i]
        for test in sheet.owning("ShortCircuitTest", "EnergisedEnd"):
            j = number[test.link("GroundedEnds") or sheet]
            r_pct = found[min(i, j), max(i, j)].real or 100 * test.number("loss") / kva
            size_pct = test.number("leakageImpedance") * per_ohm[i]
            found[min(i, j), max(i, j)] = complex(r_pct, math.sqrt(max(size_pct**2 - r_pct**2, 0)))
    return found


def _core_pct(wiring: Wiring, unit: Unit) -> Row:
    kva, loss_pct, magnetising_pct = unit.sheets[0].number("ratedS") * wiring.kw, 0.0, 0.0
    for sheet in unit.sheets:
        per_siemens = (sheet.number("ratedU") * wiring.kv) ** 2 * 1e5 / kva
        for core in sheet.owning("TransformerCoreAdmittance", "TransformerEnd") or [sheet]:
            loss_pct += abs(core.number("g")) * per_siemens
            magnetising_pct += abs(core.number("b")) * per_siemens
        for test in sheet.owning("NoLoadTest", "EnergisedEnd")[:1]:
            loss_pct = 100 * test.number("loss") / kva
            magnetising_pct = math.sqrt(max(test.number("excitingCurrent") ** 2 - loss_pct**2, 0))
    return {"no_load_loss_pct": loss_pct, "magnetising_pct": magnetising_pct}


def _regulator(wiring: Wiring, taps: Taps, winding: Row) -> Row:
    """Its target is in the relay's volts, or else in the network's."""
    assert taps.control
    control, changer = taps.control, taps.changer
    leg_count = len(legs_of(winding["nodes"], winding["connection"]))
    leg_v = winding["kv"] * 1e3 / (math.sqrt(3) if leg_count == 3 and winding["connection"] == "wye" else 1)
    set_v, band_v = control.number("targetValue"), control.number("targetDeadband")
    pt_ratio = changer.number("ptRatio") or (leg_v / 120 if 100 < set_v < 140 else leg_v / winding["kv"] * wiring.kv)
    phase = next(iter(nodes_in(control.text("monitoredPhase"))), 1)
    row = {"position": taps.position, "tap_min": taps.least, "tap_max": taps.most, "step_pct": taps.step_pct}
    row |= {
        "set_v": set_v,
        "band_v": band_v,
        "pt_ratio": pt_ratio,
        "delay_s": changer.number("initialDelay", default=15),
    }
    if control.says("lineDropCompensation"):
        row |= {"r_v": control.number("lineDropR"), "x_v": control.number("lineDropX")}
        row["ct_primary_a"] = changer.number("ctRating") or 300
    more: Row = {"pick": ("first", "second", "third")[phase - 1 if leg_count == 3 else 0]}
    if control.says("reversible"):
        more |= {"reverse": "neutral" if control.says("reverseToNeutral") else "regulate"}
        more |= {"reverse_set_v": control.number("reverseTargetValue") or set_v}
        more |= {"reverse_band_v": control.number("reverseTargetDeadband") or band_v}
        more |= {"reverse_kw": control.number("reversingPowerThreshold") * wiring.kw or 100}
    return row | more
