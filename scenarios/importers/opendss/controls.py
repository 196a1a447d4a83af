"""Regulators, and capacitors and reactors to earth, with their controls. Each starts where the solution left it."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from backfeed.grid.phases.nodes import legs_of, node_text, parse_nodes
from backfeed.scenarios.importers.draft import Draft, Row
from backfeed.scenarios.importers.opendss.branches import Opened, open_phases
from backfeed.scenarios.importers.opendss.engine import PARTLY_OPEN, Engine, Terminal, terminal_of
from backfeed.scenarios.importers.phases.rows import admittance_rows, rounded

FROZEN = "controls that stay as the solution left them, so voltages after switching may differ"
PICKS = {"1": "first", "2": "second", "3": "third", "avg": "mean", "max": "max", "min": "min"}
UNKNOWN_CONTROLS = ("invcontrol", "expcontrol", "storagecontroller", "gendispatcher", "upfccontrol", "espvlcontrol")
REGULATOR_PROPERTIES = {
    "set_v": "vreg",
    "band_v": "band",
    "pt_ratio": "ptratio",
    "ct_primary_a": "ctprim",
    "r_v": "r",
    "x_v": "x",
    "z_v": "ldc_z",
    "delay_s": "delay",
}
REVERSE_PROPERTIES = {
    "reverse_kw": "revthreshold",
    "reverse_delay_s": "revdelay",
    "reverse_set_v": "revvreg",
    "reverse_band_v": "revband",
    "reverse_r_v": "revr",
    "reverse_x_v": "revx",
    "reverse_z_v": "rev_z",
}


def read_regulators(engine: Engine, in_reverse: Collection[str]) -> None:
    draft, units = engine.draft, engine.dss.Transformers
    known = {row["name"] for row in draft.parts["windings"]}
    for name in _acting(engine, "regcontrol"):
        own, winding, tapped = (
            engine.text("transformer"),
            *(int(engine.number(key)) for key in ("winding", "tapwinding")),
        )
        unit, row = f"transformer.{own}", _regulator_settings(engine)
        if f"{unit}.3" in known and winding == tapped:  # one leg of a star
            unit, winding = unit if winding == 2 else f"{unit}.{winding}", min(winding, 2)
            row |= {"winding": winding}
        elif f"{unit}.3" not in known:
            row |= {"winding": winding, "tap_winding": None if tapped == winding else tapped}
        if unit not in known or "winding" not in row or not row["most_steps"]:
            draft.list(FROZEN, f"regcontrol.{name}")
            continue
        known.remove(unit)  # a transformer has one control
        units.Name(own)
        units.Wdg(tapped)
        step = (units.MaxTap() - units.MinTap()) / max(units.NumTaps(), 1) or 0.00625
        least, most, position = (round((tap - 1) / step) for tap in (units.MinTap(), units.MaxTap(), units.Tap()))
        taps = {"position": position, "tap_min": min(least, position), "tap_max": max(most, position)}
        row["in_reverse"] = "reverse" in row and name in in_reverse
        draft.parts["regulators"].append({"transformer": unit, **row, **taps, "step_pct": round(100 * step, 9)})
    for kind in UNKNOWN_CONTROLS:
        for name in engine.each(kind):
            draft.list(FROZEN, f"{kind}.{name}")


def _acting(engine: Engine, kind: str) -> Iterator[str]:
    for name in engine.each(kind):
        if engine.dss.Solution.ControlMode() == -1:
            engine.draft.list("controls that do not act, since the script turns them off", f"{kind}.{name}")
        else:
            yield name


def _regulator_settings(engine: Engine) -> Row:
    row: Row = {column: engine.number(key) for column, key in REGULATOR_PROPERTIES.items()}
    row |= {
        "most_steps": min(int(engine.number("maxtapchange")), 2000),
        "limit_v": engine.number("vlimit") or None,
        "pick": PICKS.get(engine.text("ptphase"), "first"),
    }
    if remote := engine.text("bus"):
        bus, nodes = terminal_of(remote, [1, 0])
        named = {"remote_bus": bus, "remote_nodes": node_text(filter(None, nodes)) or "a"}
        return row | named | {"remote_pt_ratio": engine.number("remoteptratio")}
    if engine.says_yes("reversible") or engine.says_yes("cogen"):
        mode = (
            "neutral" if engine.says_yes("revneutral") else "cogeneration" if engine.says_yes("cogen") else "regulate"
        )
        row |= {"reverse": mode} | {column: engine.number(key) for column, key in REVERSE_PROPERTIES.items()}
    return row


def regulators_in_reverse(engine: Engine) -> set[str]:
    """Ask before the circuit is changed. OpenDSS does not tell, so it goes by the power."""
    found = set()
    for name in engine.each("regcontrol"):
        unit, winding, least_kw = (
            engine.text("transformer"),
            int(engine.number("winding")),
            engine.number("revthreshold"),
        )
        engine.dss.Circuit.SetActiveElement(f"transformer.{unit}")
        if sum(engine.element.TotalPowers()[2 * winding - 2 : 2 * winding - 1]) > least_kw:
            found.add(name)
    return found


def capacitor_steps(engine: Engine) -> dict[str, tuple[int, int]]:
    """By capacitor: its steps, and those that are in. It then puts them all in, for their admittance to be read."""
    steps = {}
    for name in engine.each("capacitor"):
        states = engine.numbers("states")
        steps[name] = len(states), 0 if all(engine.open_conductors()) else int(sum(states))
        if sum(states) < len(states):
            engine.dss.Text.Command(f'edit "capacitor.{name}" states=[{"1 " * len(states)}]')
    return steps


def read_shunts(engine: Engine, steps: dict[str, tuple[int, int]], opened: Opened) -> None:
    controls = dict(_capacitor_controls(engine))
    for kind in ("capacitor", "reactor", "fault"):
        for own in engine.each(kind, keeps_disabled=kind == "fault"):
            name, (total, position) = f"{kind}.{own}", steps[own] if kind == "capacitor" else (1, 1)
            is_out = kind != "capacitor" and (all(open_phases(opened, name)) or not engine.element.Enabled())
            if len({end.bus for end in engine.terminals()}) > 1 or is_out:
                if kind == "fault" and not is_out:
                    engine.draft.list("faults between two buses, which are left out, so nothing passes there", name)
                continue
            if position and any(open_phases(opened, name)):
                engine.draft.list(PARTLY_OPEN, name)
            rows = _shunt_rows(engine, name)
            control = controls.get(own, {}) if kind == "capacitor" else {}
            if control and len(rows) > 1:
                engine.draft.list(FROZEN, f"the control of {name}")
            shared = {"name": name, "steps": total, "position": position, **(control if len(rows) == 1 else {})}
            engine.draft.parts["shunts"] += (row | shared for row in rows)


def _shunt_rows(engine: Engine, name: str) -> list[Row]:
    """Of the active element. Whatever is no even bank becomes plain admittances between its nodes."""
    ends, y_s, count, is_capacitor = (
        engine.terminals(),
        engine.admittance_s(),
        engine.element.NumPhases(),
        name.startswith("cap"),
    )
    (bus, nodes), is_delta = ends[0], not name.startswith("fault") and engine.text("conn") == "delta"
    leg_s = complex(-y_s[0, 1] if is_delta else y_s[0, 0])
    if not is_delta:
        own_s, is_bank = y_s[:count, :count], len(set(ends[1].nodes)) == 1 and (is_capacitor or count > 1)
        mutual_s = complex(own_s[~np.eye(count, dtype=bool)].sum() / max(count * (count - 1), 1))
        leg_s -= mutual_s
        is_even = np.allclose(own_s, leg_s * np.eye(count) + mutual_s, 0, 1e-6 * np.abs(own_s).max())
        is_coupled = abs(mutual_s) > 1e-9 * abs(leg_s)
        if not (is_bank and is_even) or (is_coupled and not _add_earthing(engine.draft.buses[bus], ends, mutual_s)):
            return list(admittance_rows(bus, [*nodes, *ends[1].nodes], y_s))
    kv = engine.number("kv") if is_capacitor else engine.draft.buses[bus]["base_kv"]
    rows = engine.coils(Terminal(bus, nodes if is_delta else [*nodes, ends[1].nodes[0]]), count, is_delta, kv)
    for row in rows:
        legs = len(legs_of(row["nodes"], row["connection"]))
        kva = leg_s * 1e3 * row["kv"] ** 2 * (legs / 3 if row["connection"] == "wye" and legs > 1 else legs)
        row |= {"kw": rounded(kva.real), "kvar": rounded(kva.imag)}
    return rows


def _add_earthing(bus: Row, ends: list[Terminal], mutual_s: complex) -> bool:
    """A bank that draws more in the zero sequence is an earthing transformer. False if it cannot be one."""
    before_ohm = complex(bus.get("earthing_r0_ohm", 0), bus.get("earthing_x0_ohm", 0))
    z0_ohm = 1 / (3 * mutual_s + (1 / before_ohm if before_ohm else 0))
    if sorted(ends[0].nodes) != [1, 2, 3] or any(ends[1].nodes) or min(z0_ohm.real, z0_ohm.imag) < -1e-3 * abs(z0_ohm):
        return False
    bus |= {"earthing_r0_ohm": rounded(max(z0_ohm.real, 0)), "earthing_x0_ohm": rounded(max(z0_ohm.imag, 0))}
    return True


def _capacitor_controls(engine: Engine) -> Iterator[tuple[str, Row]]:
    draft = engine.draft
    watchable = {row["name"]: row for row in (*draft.parts["conductors"], *draft.parts["windings"])}
    for name in _acting(engine, "capcontrol"):
        kind, watched = engine.text("type"), watchable.get(engine.text("element").removeprefix("line."))
        ratio = {"voltage": engine.number("ptratio"), "current": engine.number("ctratio"), "kvar": 1}.get(kind)
        terminal = int(engine.number("terminal"))
        engine.dss.Circuit.SetActiveElement(engine.text("element"))
        bus, nodes = engine.terminals()[terminal - 1]
        engine.dss.Circuit.SetActiveElement(f"capcontrol.{name}")
        if not watched and kind == "voltage":  # any branch that begins with the same phase there reads the same
            watched = next((own for own in draft.parts["conductors"] if _first_node(draft, own, bus) == nodes[0]), None)
            watched = watched or next(
                (own for own in draft.parts["windings"] if (own["bus"], own["connection"]) == (bus, "wye")), None
            )
        if ratio is None or not watched:
            draft.list(FROZEN, f"capcontrol.{name}")
            continue
        row = {
            "control": kind,
            "pick": PICKS.get(engine.text("ctphase" if kind == "current" else "ptphase"), "first"),
            "on_at": engine.number("onsetting") * ratio,
            "off_at": engine.number("offsetting") * ratio,
            "on_delay_s": engine.number("delay"),
            "off_delay_s": engine.number("delayoff"),
        }
        if engine.says_yes("voltoverride"):
            row |= {
                key: engine.number(own) * engine.number("ptratio")
                for key, own in (("on_below_v", "vmin"), ("off_above_v", "vmax"))
            }
        row |= {
            "watches": watched["name"],
            "watched_end": "from" if bus == draft.lines[watched["line"]]["from_bus"] else "to",
        }
        yield engine.text("capacitor").removeprefix("capacitor."), row


def _first_node(draft: Draft, conductors: Row, bus: str) -> int | None:
    ends = (end for end in ("from", "to") if draft.lines[conductors["line"]][f"{end}_bus"] == bus)
    return next((parse_nodes(conductors[f"{end}_nodes"])[0] for end in ends), None)
