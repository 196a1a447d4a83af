"""Voltage sources, with their sequence impedances and the earthing of their star points."""

from __future__ import annotations

import math

import numpy as np

from backfeed.grid.phases.nodes import EARTH, parse_nodes
from backfeed.grid.quantities import LARGEST, Array
from backfeed.scenarios.importers.draft import Draft
from backfeed.scenarios.importers.opendss.engine import Engine, Terminal
from backfeed.scenarios.importers.opendss.shapes import Shapes
from backfeed.scenarios.importers.phases.rows import rounded

POSITIVE = np.exp(-2j * math.pi / 3 * np.arange(3))


def read_sources(engine: Engine, shapes: Shapes) -> dict[str, Terminal]:
    """Gives, by bus, the far terminal of each that is not earthed there."""
    stars = {}
    for name in engine.each_closed("vsource"):
        ((bus, nodes), far), count = engine.terminals(), engine.element.NumPhases()
        row, (z1_ohm, z0_ohm) = engine.draft.buses[bus], _sequences_ohm(engine.admittance_s()[:count, :count])
        if row["source"]:
            engine.draft.list("sources left out, since their bus has one already", name)
            continue
        phase_kv = engine.number("basekv") / (2 * math.sin(math.pi / count) if count > 1 else 1)
        ohms = {"r": z1_ohm.real, "x": z1_ohm.imag, "r0": z0_ohm.real, "x0": z0_ohm.imag}
        row |= {f"source_{key}_ohm": _ohm(value) for key, value in ohms.items()}
        row |= {
            "source": True,
            "source_v_pu": round(engine.number("pu") * phase_kv * math.sqrt(3) / row["base_kv"], 9),
            "source_angle_deg": math.fmod(engine.number("angle") + 120 * (nodes[0] - 1), 360),
        }
        if far.bus != bus or any(far.nodes):
            stars[bus] = far
        if shape := shapes.of_element():
            shapes.add_source(row, shape, engine.number("pu"), phase_kv)
            engine.draft.list("sources whose shape counts only at the start of a run, and then stays", name)
    return stars


def earth_sources(draft: Draft, stars: dict[str, Terminal]) -> None:
    """What lies between a star point and earth counts three times in the zero sequence. Read the shunts first."""
    for bus, (star_bus, nodes) in stars.items():
        row, star, shunts = draft.buses[bus], nodes[0], draft.parts["shunts"]
        if len(set(nodes)) > 1:
            draft.list("sources whose bus2 is no star point, and which are taken as earthed instead", bus)
            continue
        if star == EARTH:
            continue
        earths = [own for own in shunts if own["bus"] == star_bus and {*parse_nodes(own["nodes"])} == {star, EARTH}]
        y_s = sum(complex(own["kw"], own["kvar"]) / own["kv"] ** 2 / 1e3 for own in earths)
        z0_ohm = complex(row["source_r0_ohm"], row["source_x0_ohm"]) + (3 / y_s if y_s else 1j * LARGEST)
        row |= {"source_r0_ohm": _ohm(z0_ohm.real), "source_x0_ohm": _ohm(z0_ohm.imag)}
        if _use_count(draft, star_bus, star) > len(earths):
            draft.list("sources whose star point is taken apart from the neutral, so unbalance may differ", bus)
        else:
            shunts[:] = [own for own in shunts if own not in earths]
            if star_bus != bus and not any(
                star_bus in (own["from_bus"], own["to_bus"]) for own in draft.lines.values()
            ):
                del draft.buses[star_bus]


def _use_count(draft: Draft, bus: str, node: int) -> int:
    texts = [
        own["nodes"] for table in ("shunts", "loads", "windings") for own in draft.parts[table] if own["bus"] == bus
    ]
    for own in draft.parts["conductors"]:
        texts += [own[f"{end}_nodes"] for end in ("from", "to") if draft.lines[own["line"]][f"{end}_bus"] == bus]
    return sum(node in parse_nodes(text) for text in texts)


def _sequences_ohm(y_s: Array) -> tuple[complex, complex]:
    if len(y_s) == 3:
        return complex(3 / (POSITIVE.conj() @ y_s @ POSITIVE)), complex(3 / (y_s.sum() or -1j / LARGEST))
    z_ohm = np.linalg.inv(y_s)
    mutual_ohm = z_ohm[0, 1] if len(y_s) > 1 else 0
    return z_ohm[0, 0] - mutual_ohm, z_ohm[0, 0] + 2 * mutual_ohm


def _ohm(value: float) -> float:
    return min(max(rounded(value), 0.0), LARGEST)
