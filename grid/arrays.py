"""A network as read-only per-unit arrays, for the numerical code."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from backfeed.grid.elements import Bus, Line
from backfeed.grid.graph import Graph
from backfeed.grid.quantities import BASE_KVA, Array

# Stands in for zero, so that a loop of ideal lines still shares its current in one definite way.
LEAST_REACTANCE_OHM = 1e-6


class NetworkArrays:
    """Per-unit data on BASE_KVA and each bus's own base voltage."""

    def __init__(self, buses: Sequence[Bus], lines: Sequence[Line], index: Mapping[str, int]) -> None:
        self.load_kva = np.array([complex(bus.p_kw, bus.q_kvar) for bus in buses])
        self.priority = np.array([bus.priority for bus in buses], dtype=float)
        self.customers = np.array([bus.customer_count for bus in buses])
        self.is_source = np.array([bus.source for bus in buses], dtype=bool)
        self.source_v_pu = np.array([bus.source_v_pu for bus in buses], dtype=float)
        self.source_max_kva = np.array([bus.source_max_kva or math.inf for bus in buses], dtype=float)
        self.from_bus = np.array([index[line.from_bus] for line in lines], dtype=np.int64)
        self.to_bus = np.array([index[line.to_bus] for line in lines], dtype=np.int64)
        self.switchable = np.array([line.is_switchable for line in lines], dtype=bool)
        self.normally_open = np.array([line.normally_open for line in lines], dtype=bool)
        line_kv = np.array([bus.base_kv for bus in buses], dtype=float)[self.to_bus]
        z_ohm = np.array([complex(line.r_ohm, line.x_ohm) or 1j * LEAST_REACTANCE_OHM for line in lines], dtype=complex)
        self.z_pu = z_ohm * BASE_KVA / 1000 / line_kv**2
        self.base_a = BASE_KVA / (math.sqrt(3) * line_kv)
        self.max_current_pu = np.array([line.max_a or math.inf for line in lines], dtype=float) / self.base_a
        self.ratio = np.array([line.tap_ratio or 1.0 for line in lines], dtype=float)
        self.z_share = np.array([_shares(bus.z_share, bus.z_share_q) for bus in buses])
        self.i_share = np.array([_shares(bus.i_share, bus.i_share_q) for bus in buses])
        self.fixed_kva = np.array([complex(bus.gen_kw, bus.gen_kvar) for bus in buses])
        self.shunt_kva = np.array([complex(bus.shunt_kw, bus.shunt_kvar) for bus in buses])
        # What a line draws at 1 pu, by end (from, to): when closed, and when open but still attached there.
        charging_kva = np.array([complex(line.g_us, -line.b_us) for line in lines], dtype=complex) * line_kv**2 / 1000
        by_end = np.stack([charging_kva / self.ratio**2, charging_kva])
        self.closed_shunt_kva = by_end / 2
        self.open_shunt_kva = by_end * [[line.switch_at == end for line in lines] for end in ("to", "from")]
        extras = self.ratio - 1, self.z_share, self.i_share, self.fixed_kva, self.shunt_kva, charging_kva
        for array in vars(self).values():
            array.flags.writeable = False
        self.graph = Graph.of(len(buses), self.from_bus, self.to_bus)
        self.is_plain = not any(extra.any() for extra in extras)

    def shunts_kva(self, closed: Array) -> tuple[Array, Array]:
        """By bus, at 1 pu: all that its shunts draw, and the part of it that belongs to lines."""
        of_lines = np.zeros(len(self.shunt_kva), dtype=complex)
        np.add.at(of_lines, [self.from_bus, self.to_bus], np.where(closed, self.closed_shunt_kva, self.open_shunt_kva))
        return self.shunt_kva + of_lines, of_lines


def _shares(active: float, reactive: float | None) -> complex:
    return complex(active, active if reactive is None else reactive)
