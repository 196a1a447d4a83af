"""Regulators, and capacitors and reactors to earth, with their controls. Each starts where the solution left it."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from backfeed.grid.phases.nodes import legs_of, node_text
from backfeed.scenarios.importers.draft import Row
from backfeed.scenarios.importers.opendss.branches import add_admittance
from backfeed.scenarios.importers.opendss.engine import Engine, Terminal, rounded, terminal_of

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


def read_shunts(engine: Engine, steps: dict[str, tuple[int, int]], opened: dict[str, list[bool]]) -> None:
    controls = dict(_capacitor_controls(engine))
    for kind in ("capacitor", "reactor", "fault"):
        for own in engine.each(kind):
            ends, name, count = engine.terminals(), f"{kind}.{own}", engine.element.NumPhases()
            if len({end.bus for end in ends}) > 1 or (kind != "capacitor" and all(opened.get(name, [False]))):
                continue
            y_s, (bus, nodes) = engine.admittance_s(), ends[0]
            is_delta = kind != "fault" and engine.text("conn") == "delta"
            if not is_delta and (kind != "capacitor" or len(set(ends[1].nodes)) > 1) and not _is_a_bank(ends):
                for k, leg in enumerate(zip(nodes, ends[1].nodes, strict=True)):
                    if leg[0] != leg[1]:
                        add_admittance(engine, name, bus, leg, complex(y_s[k, k]))
                continue
            kv = engine.number("kv") if kind == "capacitor" else engine.draft.buses[bus]["base_kv"]
            rows = engine.coils(Terminal(bus, nodes if is_delta else [*nodes, ends[1].nodes[0]]), count, is_delta, kv)
            leg_s = complex(-y_s[0, 1] if is_delta else y_s[0, 0])
            total, position = steps[own] if kind == "capacitor" else (1, 1)
            control = controls.get(own, {}) if kind == "capacitor" and len(rows) == 1 else {}
            for row in rows:
                legs = len(legs_of(row["nodes"], row["connection"]))
                kva = leg_s * 1e3 * row["kv"] ** 2 * (legs / 3 if row["connection"] == "wye" and legs > 1 else legs)
                sizes = {"kw": rounded(kva.real), "kvar": rounded(kva.imag), "steps": total}
                engine.draft.parts["shunts"].append({"name": name, **row, **sizes, "position": position, **control})


def _is_a_bank(ends: list[Terminal]) -> bool:
    """Several phases to one star point."""
    return len(ends[0].nodes) > 1 and len(set(ends[1].nodes)) == 1


def _capacitor_controls(engine: Engine) -> Iterator[tuple[str, Row]]:
    draft = engine.draft
    watchable = {row["name"]: row for row in (*draft.parts["conductors"], *draft.parts["windings"])}
    for name in _acting(engine, "capcontrol"):
        kind, watched = engine.text("type"), watchable.get(engine.text("element").removeprefix("line."))
        ratio = {"voltage": engine.number("ptratio"), "current": engine.number("ctratio"), "kvar": 1}.get(kind)
        if ratio is None or not (watched or kind == "voltage"):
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
        capacitor, terminal = engine.text("capacitor"), int(engine.number("terminal"))
        if watched:
            engine.dss.Circuit.SetActiveElement(engine.text("element"))
            is_from = engine.terminals()[terminal - 1].bus == draft.lines[watched["line"]]["from_bus"]
            row |= {"watches": watched["name"], "watched_end": "from" if is_from else "to"}
        yield capacitor.removeprefix("capacitor."), row
