"""The transformers of a balanced model. Each end has its impedance at its own rated voltage."""

from __future__ import annotations

import math

from backfeed.scenarios.importers.cim.graph import Thing
from backfeed.scenarios.importers.cim.taps import Taps, taps_by_end
from backfeed.scenarios.importers.cim.wiring import Wiring
from backfeed.scenarios.importers.draft import Row

UNKNOWN_CONNECTION = "transformers left out with all that they feed, since their connection is not known here"


def read_transformers(wiring: Wiring) -> None:
    draft, taps = wiring.draft, taps_by_end(wiring.graph)
    for own, _ in wiring.placed(2, "PowerTransformer"):
        line, ends = wiring.ids[own], own.owning("PowerTransformerEnd", "PowerTransformer")
        buses = [wiring.bus(end.link("Terminal")) or "" for end in ends]
        if len(ends) not in (2, 3) or not all(buses) or min(end.number("ratedU") for end in ends) <= 0:
            draft.list(UNKNOWN_CONNECTION, line)
            continue
        is_open = dict(zip(wiring.terminals(own), wiring.open_ends(own), strict=True))
        opens = [is_open.get(end.link("Terminal") or end, False) for end in ends]
        if len(ends) == 2:
            _add(wiring, line, ends, ends, buses, taps, wiring.switching(own, opens))
            continue
        star = f"{line}.star"
        draft.add_inner_bus(star, buses[0], line)
        for k, (end, bus) in enumerate(zip(ends, buses, strict=True)):
            values = wiring.switching(own, [False, opens[k]]) | ({"part_of": line} if k else {})
            _add(wiring, f"{line}.{k + 1}" if k else line, [ends[0], end], [end], [star, bus], taps, values)


def _add(
    wiring: Wiring,
    line: str,
    ends: list[Thing],
    own_ends: list[Thing],
    buses: list[str],
    taps: dict[Thing | None, Taps],
    values: Row,
) -> None:
    """`own_ends` are those whose impedance and taps it has: both or, for a leg of a star, the outer one."""
    rated_kv, base_kv = [end.number("ratedU") for end in ends], [wiring.draft.buses[bus]["base_kv"] for bus in buses]
    tapped = {k: taps[ends[k]] for k in range(2 - len(own_ends), 2) if ends[k] in taps}
    kv = [own * (tapped[k].turns if k in tapped else 1) for k, own in enumerate(rated_kv)]
    z_ohm = sum(complex(end.number("r"), end.number("x")) * (kv[1] / end.number("ratedU")) ** 2 for end in own_ends)
    y_s = sum(complex(end.number("g"), -abs(end.number("b"))) * (end.number("ratedU") / kv[1]) ** 2 for end in own_ends)
    clocks = [end.number("phaseAngleClock") for end in ends]
    values |= {"tap_ratio": kv[0] / kv[1] * base_kv[1] / base_kv[0], "shift_deg": 30 * (clocks[1] - clocks[0]) % 360}
    values |= {"g_us": 1e6 * max(y_s.real, 0), "b_us": 1e6 * y_s.imag}
    if kva := ends[1].number("ratedS") * wiring.kw:
        values |= {"max_a": kva / math.sqrt(3) / rated_kv[1], "max_from_a": kva / math.sqrt(3) / rated_kv[0]}
    for k, own in tapped.items():
        values |= _control(wiring, own, buses) | {"tap_side": ("from", "to")[k]} if own.control else {}
    wiring.draft.add_line(line, buses[0], buses[1], complex(z_ohm), **values)


def _control(wiring: Wiring, taps: Taps, buses: list[str]) -> Row:
    """A band that is narrower than a step is widened to one, or the taps would hunt."""
    assert taps.control
    watched, draft = wiring.bus(taps.control.link("Terminal")) or buses[1], wiring.draft
    base_kv = draft.buses[watched]["base_kv"]
    target_pu, band_pu = (taps.control.number(name) / base_kv for name in ("targetValue", "targetDeadband"))
    half_pu, side = max(band_pu, 1.1 * abs(taps.step_pct) / 100) / 2, int(base_kv == draft.buses[buses[1]]["base_kv"])
    if not 0.8 < target_pu < 1.2:
        draft.list("controls whose target is far from their bus's voltage, and which do not act", taps.changer.name)
        return {}
    return {
        "tap_step_pct": taps.step_pct,
        "tap_position": taps.position,
        "tap_min": taps.least,
        "tap_max": taps.most,
        "control_side": ("from", "to")[buses.index(watched) if watched in buses else side],
        "control_bus": None if watched in buses else watched,
        "control_low_pu": round(target_pu - half_pu, 9),
        "control_high_pu": round(target_pu + half_pu, 9),
    }
