"""A network as read-only per-unit arrays, for the numerical code."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from backfeed.grid.controls.table import control_list, control_table
from backfeed.grid.elements import Bus, Line
from backfeed.grid.graph import Graph
from backfeed.grid.phases.parts import Phasing
from backfeed.grid.quantities import BASE_KVA, LEAST_REACTANCE_OHM, Array

LEAST_IMPEDANCE_PU = 2e-9  # below this, rounding alone would drive a current around such a loop
LARGE_FROM_BUSES = 2000


class NetworkArrays:
    """Per-unit data on BASE_KVA and each bus's own base voltage."""

    def __init__(
        self, buses: Sequence[Bus], lines: Sequence[Line], index: Mapping[str, int], phasing: Phasing | None
    ) -> None:
        self.load_kva = np.array([complex(bus.p_kw, bus.q_kvar) for bus in buses])
        self.priority = np.array([bus.priority for bus in buses], dtype=float)
        self._customers = np.array([bus.customer_count for bus in buses])
        self.is_source = np.array([bus.source for bus in buses], dtype=bool)
        self.has_load_breaker = np.array([bus.load_breaker != "none" for bus in buses], dtype=bool)
        self.source_v_pu = np.array([bus.source_v_pu for bus in buses], dtype=float)
        self.source_max_kva = np.array([bus.source_max_kva or math.inf for bus in buses], dtype=float)
        self.from_bus = np.array([index[line.from_bus] for line in lines], dtype=np.int64)
        self.to_bus = np.array([index[line.to_bus] for line in lines], dtype=np.int64)
        self.switchable = np.array([line.is_switchable for line in lines], dtype=bool)
        self.normally_open = np.array([line.normally_open for line in lines], dtype=bool)
        bus_kv = np.array([bus.base_kv for bus in buses], dtype=float)
        source_z_ohm = np.array([complex(bus.source_r_ohm, bus.source_x_ohm) for bus in buses])
        self.source_z_pu = source_z_ohm * self.is_source * BASE_KVA / 1000 / bus_kv**2
        self.source_angle = np.radians([bus.source_angle_deg for bus in buses])
        line_kv = bus_kv[self.to_bus]
        z_ohm = np.array([complex(line.r_ohm, line.x_ohm) or 1j * LEAST_REACTANCE_OHM for line in lines], dtype=complex)
        self.z_pu = z_ohm * BASE_KVA / 1000 / line_kv**2
        self.z_pu[np.abs(self.z_pu) < LEAST_IMPEDANCE_PU] = 1j * LEAST_IMPEDANCE_PU
        self.base_a = BASE_KVA / (math.sqrt(3) * line_kv)
        self.max_current_pu = np.array([line.max_a or math.inf for line in lines], dtype=float) / self.base_a
        self.ratio = np.array([line.tap_ratio or 1.0 for line in lines], dtype=float)
        self.shift = np.radians([line.shift_deg for line in lines])
        # A line's rating over that of its from side, both in per unit.
        rating_ratio = np.array([(k.max_a or math.nan) / (k.max_from_a or math.nan) for k in lines], dtype=float)
        self.from_weight = np.nan_to_num(rating_ratio * line_kv / bus_kv[self.from_bus], nan=1)
        self.z_share = np.array([_shares(bus.z_share, bus.z_share_q) for bus in buses])
        self.i_share = np.array([_shares(bus.i_share, bus.i_share_q) for bus in buses])
        self.fixed_kva = np.array([complex(bus.gen_kw, bus.gen_kvar) for bus in buses])
        switched_kvar = np.array([(bus.cap_step_kvar or 0) * bus.cap_position for bus in buses])
        self.shunt_kva = np.array([complex(bus.shunt_kw, bus.shunt_kvar) for bus in buses]) - 1j * switched_kvar
        # What a line draws at 1 pu, by end (from, to): when closed, and when open but still attached there.
        charging_kva = np.array([complex(line.g_us, -line.b_us) for line in lines], dtype=complex) * line_kv**2 / 1000
        by_end = np.stack([charging_kva / self.ratio**2, charging_kva])
        self.closed_shunt_kva = by_end / 2
        far_share = 1 / (1 + (self.z_pu * charging_kva.conj() / BASE_KVA / 2).conj())  # it is fed through the line
        is_attached = [[line.switch_at == end for line in lines] for end in ("to", "from")]
        self.open_shunt_kva = self.closed_shunt_kva * (1 + far_share) * is_attached
        extras = self.ratio - 1, self.z_share, self.i_share, self.fixed_kva, self.shunt_kva, charging_kva
        for array in vars(self).values():
            array.flags.writeable = False
        self.graph = Graph.of(len(buses), self.from_bus, self.to_bus)
        self.controls = (
            control_list(phasing, lines, index) if phasing else control_table(buses, lines, index, self.z_pu)
        )
        # It then pays to work out again only what a change can affect.
        self.is_large = len(buses) >= LARGE_FROM_BUSES and np.count_nonzero(self.is_source) > 1
        self.has_angles = bool(self.shift.any() or self.source_angle.any())
        self.has_source_impedance = bool(self.source_z_pu.any())
        self._has_extras = any(extra.any() for extra in (*extras, self.from_weight - 1)) or len(self.controls) > 0

    @cached_property
    def normal_part(self) -> Array:
        """By bus: a number that it shares with all that is joined to it in the normal state."""
        return self.graph.parts(~self.normally_open)

    @cached_property
    def is_standby(self) -> Array:
        """By bus: it is dark in the normal state, so nobody misses its supply."""
        return ~np.isin(self.normal_part, self.normal_part[self.is_source])

    @cached_property
    def is_meshed(self) -> Array:
        """By bus: its part of the normal network has a loop, or several sources."""
        part, count = self.normal_part, len(self.normal_part)
        lines = np.bincount(part[self.from_bus[~self.normally_open]], minlength=count)
        further_sources = np.maximum(np.bincount(part[self.is_source], minlength=count) - 1, 0)
        return (lines + further_sources >= np.bincount(part, minlength=count))[part]

    @cached_property
    def has_rings(self) -> bool:
        return bool(self.is_meshed.any())

    @cached_property
    def is_plain(self) -> bool:
        """It has only series impedances and constant powers, in a tree, which is quicker to solve."""
        return not (self._has_extras or self.has_rings)

    @cached_property
    def sources(self) -> Array:
        return np.flatnonzero(self.is_source)

    @cached_property
    def customers(self) -> Array:
        return self._customers * ~self.is_standby

    def shunts_kva(self, closed: Array) -> tuple[Array, Array]:
        """By bus, at 1 pu: all that its shunts draw, and the part of it that belongs to lines."""
        of_lines, lines = self._normal_line_shunts_kva.copy(), (closed == self.normally_open).nonzero()[0]
        by_closing = self.closed_shunt_kva[:, lines] - self.open_shunt_kva[:, lines]
        np.add.at(
            of_lines, [self.from_bus[lines], self.to_bus[lines]], np.where(closed[lines], by_closing, -by_closing)
        )
        return self.shunt_kva + of_lines, of_lines

    @cached_property
    def _normal_line_shunts_kva(self) -> Array:
        by_end = np.where(self.normally_open, self.open_shunt_kva, self.closed_shunt_kva)
        np.add.at(by_bus := np.zeros_like(self.shunt_kva), [self.from_bus, self.to_bus], by_end)
        return by_bus


def _shares(active: float, reactive: float | None) -> complex:
    return complex(active, active if reactive is None else reactive)
