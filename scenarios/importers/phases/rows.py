"""The rows of conductors, loads and shunts."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from backfeed.grid.phases.nodes import is_phase, node_text, parse_nodes, phase_mask, phases_in
from backfeed.grid.phases.parts import ONE_VOLT_KV, has_a_sum, matrix_text
from backfeed.grid.quantities import Array
from backfeed.scenarios.importers.draft import ROUNDING, Draft, Row

Ends = tuple[tuple[str, Sequence[int]], tuple[str, Sequence[int]]]  # each a bus, with the nodes there


def rounded(value: float) -> float:
    """Without the noise that a matrix leaves in the last digits."""
    return float(f"{value:.9g}")


def across(bus: str, leg: tuple[int, int], kv: float) -> Row:
    return {"bus": bus, "nodes": node_text(leg), "connection": "across", "kv": kv}


def add_conductors(
    draft: Draft, line: str, ends: Ends, z_ohm: Array, b_s: Array, phasors: Array | None = None, **values: Any
) -> None:
    """And their line, with the impedance of its balanced equivalent: on n of the three phases, 3 / n times its own.

    `phasors` are the unit voltages on its phases, if they are not 120 degrees apart. `values` has `is_open`.
    """
    (from_bus, from_nodes), (to_bus, to_nodes) = ends
    phases, unit = [k for k, node in enumerate(from_nodes) if is_phase(node)] or [0], np.zeros(len(z_ohm), complex)
    unit[phases] = np.exp(-2j * math.pi / 3 * np.take(from_nodes, phases)) if phasors is None else phasors
    mean_ohm = complex(3 * unit.conj() @ z_ohm @ unit / len(phases) ** 2)
    b_us = float((unit.conj() @ b_s @ unit).real / 3e-6)
    balanced_ohm = complex(rounded(max(mean_ohm.real, 0)), rounded(mean_ohm.imag))
    draft.add_line(line, from_bus, to_bus, balanced_ohm, b_us=rounded(b_us), **values)
    draft.parts["conductors"].append(
        {
            "name": line,
            "line": line,
            "from_nodes": node_text(from_nodes),
            "to_nodes": node_text(to_nodes),
            "r_matrix_ohm": matrix_text(z_ohm.real),
            "x_matrix_ohm": matrix_text(z_ohm.imag),
            "b_matrix_us": matrix_text(b_s * 1e6) if b_s.any() else None,
        }
    )


def add_link(draft: Draft, line: str, ends: Ends, **values: Any) -> None:
    """With no impedance, as a switch."""
    add_conductors(draft, line, ends, *np.zeros((2, len(ends[0][1]), len(ends[0][1]))), **values)


def terminals(draft: Draft, bus: str, phases: Sequence[int], is_delta: bool) -> Row:
    """Of a load or a shunt, at its bus's voltage. In delta, one phase stands for that and the next."""
    kv = draft.buses[bus]["base_kv"]
    if is_delta and len(phases) < 3:
        return across(bus, (phases[0], phases[-1] if len(phases) > 1 else phases[0] % 3 + 1), kv)
    kv /= math.sqrt(3) if len(phases) == 1 else 1
    return {"bus": bus, "nodes": node_text(phases), "connection": "delta" if is_delta else "wye", "kv": rounded(kv)}


def add_load(draft: Draft, name: str, coils: Row, power_kva: complex, model: Row) -> None:
    """`model` has its columns for the voltage. One that gives power is fixed generation."""
    if power_kva.real < 0:
        draft.add_power(coils["bus"], "gen", -power_kva)
        add_load_rows(draft, [coils | {"name": name}], "fixed", -power_kva)
    elif power_kva:
        shares = (complex(model.get(key, 0), model.get(f"{key}_q", 0)) for key in ("z_share", "i_share"))
        draft.sum_load(coils["bus"], power_kva, *shares)
        add_load_rows(draft, [coils | model | {"name": name}], "load", power_kva)


@contextmanager
def connected(draft: Draft, name: str, bus: str, rows: list[Row]) -> Iterator[None]:
    """Whatever units and fixed generation are added meanwhile get these terminals."""

    def fixed_kva() -> complex:
        return complex(draft.buses[bus].get("gen_kw", 0), draft.buses[bus].get("gen_kvar", 0))

    count, before_kva = len(draft.generators), fixed_kva()
    yield
    for unit in list(draft.generators)[count:]:
        add_load_rows(draft, [row | {"name": unit} for row in rows], "generator", 0j)
    if fixed_kva() != before_kva:
        add_load_rows(draft, [row | {"name": name} for row in rows], "fixed", fixed_kva() - before_kva)


def add_load_rows(draft: Draft, rows: list[Row], kind: str, power_kva: complex) -> None:
    for row in rows:
        powers = {"p_kw": power_kva.real / len(rows), "q_kvar": power_kva.imag / len(rows)}
        draft.parts["loads"].append(row | {"kind": kind} | powers)


def add_admittance(draft: Draft, name: str, bus: str, leg: tuple[int, int], y_s: complex) -> None:
    rows = admittance_rows(bus, leg, y_s * np.array([[1, -1], [-1, 1]]))
    draft.parts["shunts"] += ({"name": name, **row} for row in rows)


def admittance_rows(bus: str, nodes: Sequence[int], y_s: Array) -> Iterator[Row]:
    """A shunt between each two nodes that a matrix joins.

    Each is rated at one volt, since a small impedance would have a huge power at the bus's voltage.
    """
    for a, b in itertools.combinations(dict.fromkeys(nodes), 2):
        at_a, at_b = (np.equal(nodes, own) for own in (a, b))
        leg_s = -complex(y_s[np.ix_(at_a, at_b)].sum() + y_s[np.ix_(at_b, at_a)].sum()) / 2
        if abs(leg_s) > 1e-12 * np.abs(y_s).max():
            yield {**across(bus, (a, b), ONE_VOLT_KV), "kw": leg_s.real / 1e3, "kvar": leg_s.imag / 1e3}


def keep_cancelling_kvar(draft: Draft) -> None:
    """A row is a share of its bus's total, so that is moved just off zero."""
    groups: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in draft.parts["loads"]:
        groups[row["bus"], row["kind"]].append(row)
    for (bus, kind), rows in groups.items():
        if kind != "generator" and not has_a_sum(kvar := [row["q_kvar"] for row in rows]) and any(kvar):
            rows[0]["q_kvar"] += (more_kvar := ROUNDING * sum(map(abs, kvar)))
            column = "q_kvar" if kind == "load" else "gen_kvar"
            draft.buses[bus][column] = draft.buses[bus].get(column, 0) + more_kvar


def fill_in_phases(draft: Draft) -> None:
    """A bus has the phases of all that is connected to it."""
    masks = dict.fromkeys(draft.buses, 0)
    for row in draft.parts["conductors"]:
        for end in ("from", "to"):
            masks[draft.lines[row["line"]][f"{end}_bus"]] |= phase_mask(parse_nodes(row[f"{end}_nodes"]))
    for row in (*draft.parts["windings"], *draft.parts["loads"], *draft.parts["shunts"]):
        masks[row["bus"]] = masks.get(row["bus"], 0) | phase_mask(parse_nodes(row["nodes"]))
    for name, bus in draft.buses.items():
        bus["phases"] = node_text(phases_in(masks[name])) or "abc"
