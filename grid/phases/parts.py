"""The parts of a three-phase network. Field names are the column names of its tables."""

from __future__ import annotations

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le

from backfeed.grid.phases.nodes import Connection, Leg, leg_kv, legs_of, parse_nodes
from backfeed.grid.quantities import (
    LEAST_REACTANCE_OHM,
    Array,
    NonNegative,
    Number,
    PerUnit,
    Position,
    Positive,
    ReactiveShare,
    Share,
)

LEAST_LEAKAGE_PU = 1e-9
ONE_VOLT_KV = 0.001  # the rating of a shunt that stands for a plain admittance
Pick = Literal["first", "second", "third", "mean", "max", "min"]  # which of several legs a control goes by


@dataclass(frozen=True, slots=True, kw_only=True)
class Conductors:
    """A line's wires, or some of them. Matrices are for the whole length: a lower triangle, with | between rows."""

    name: str
    line: str
    from_nodes: str
    to_nodes: str
    r_matrix_ohm: str
    x_matrix_ohm: str
    b_matrix_us: str | None = None  # half at each end
    rating_share: Positive = 1.0  # of the line's max_a


@dataclass(frozen=True, slots=True, kw_only=True)
class Coils:
    """Whatever is connected between the conductors of one bus."""

    name: str
    bus: str
    nodes: str
    connection: Connection = "wye"
    kv: Annotated[float, Ge(0.001), Le(2000)]

    @property
    def legs(self) -> tuple[Leg, ...]:
        return legs_of(self.nodes, self.connection)

    @property
    def leg_kv(self) -> float:
        return leg_kv(self.kv, self.connection, len(self.legs))


@dataclass(frozen=True, slots=True, kw_only=True)
class Winding(Coils):
    """The windings of one transformer share its name. Percentages are on the kVA of the first."""

    line: str
    kva: Positive
    tap: Annotated[float, Ge(0.1), Le(10)] = 1.0  # at its regulator's `position`
    r_pct: Number = 0.0
    x_pct: str | None = None  # short-circuit reactance to each later winding
    no_load_loss_pct: NonNegative = 0.0
    magnetising_pct: NonNegative = 0.0

    @property
    def rated_a(self) -> float:
        """In each conductor that leads to it."""
        is_ring = self.connection != "wye" and len(self.legs) == 3
        return self.kva / len(self.legs) / self.leg_kv * (math.sqrt(3) if is_ring else 1)


@dataclass(frozen=True, slots=True, kw_only=True)
class Regulator:
    """The control of one transformer's taps. Volts are those at its relay."""

    transformer: str
    winding: Annotated[int, Ge(1), Le(20)] = 2  # that it watches
    tap_winding: Annotated[int, Ge(1), Le(20)] | None = None  # None: the same
    position: Position = 0
    tap_min: Position = -16
    tap_max: Position = 16
    step_pct: Annotated[float, Ge(0.001), Le(20)] = 0.625
    most_steps: Annotated[int, Ge(1), Le(2000)] = 16  # in one move
    set_v: Positive = 120.0
    band_v: NonNegative = 3.0
    pt_ratio: Positive = 60.0
    ct_primary_a: Positive = 300.0
    r_v: Number = 0.0  # line drop compensation, at the CT's rated current
    x_v: Number = 0.0
    z_v: Number = 0.0  # by magnitudes alone, in place of those two
    limit_v: Positive | None = None  # at its own terminals
    pick: Pick = "first"
    remote_bus: str | None = None  # watched in place of its own terminals
    remote_nodes: str | None = None
    remote_pt_ratio: Positive | None = None
    delay_s: NonNegative = 15.0  # the control with the least acts first
    reverse: Literal["none", "regulate", "neutral", "cogeneration"] = "none"  # what it does when power flows back
    reverse_kw: NonNegative = 100.0  # it changes its direction once this much flows the other way
    reverse_delay_s: NonNegative = 60.0
    in_reverse: bool = False  # in the normal state
    reverse_set_v: Positive = 120.0
    reverse_band_v: NonNegative = 3.0
    reverse_r_v: Number = 0.0
    reverse_x_v: Number = 0.0
    reverse_z_v: Number = 0.0

    def remote(self, winding: Winding) -> Coils:
        """What it watches at its remote bus: by default, the same conductors as at its winding."""
        nodes = self.remote_nodes or winding.nodes
        connection = "wye" if len(nodes) == 1 else winding.connection
        return Coils(name="", bus=self.remote_bus or winding.bus, nodes=nodes, connection=connection, kv=winding.kv)


@dataclass(frozen=True, slots=True, kw_only=True)
class Load(Coils):
    """A share of its bus's load or fixed generation, or the terminals of the generator that has its name."""

    kind: Literal["load", "fixed", "generator"] = "load"
    p_kw: Number = 0.0
    q_kvar: Number = 0.0
    z_share: Share = 0.0
    i_share: Share = 0.0
    z_share_q: ReactiveShare = 0.0
    i_share_q: ReactiveShare = 0.0
    exponent: Share = 0.0  # of the voltage, with which the rest of its power goes
    exponent_q: Share = 0.0
    # Outside these it turns into an impedance: at once above, and by degrees down to impedance_pu.
    model_min_pu: PerUnit = 0.0
    model_max_pu: Annotated[float, Ge(0.1), Le(1000)] = 1000.0
    impedance_pu: PerUnit = 0.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Shunt(Coils):
    """A capacitor, a reactor or an earthing impedance. It may be switched in equal steps."""

    kvar: Number = 0.0  # given with every step in; a reactor's are negative
    kw: Number = 0.0
    steps: Annotated[int, Ge(1), Le(1000)] = 1
    position: Annotated[int, Ge(0), Le(1000)] = 1  # the steps that are in
    control: Literal["none", "voltage", "current", "kvar"] = "none"
    watches: str | None = None  # a set of conductors or a transformer; None: its own terminals
    watched_end: Literal["from", "to"] = "from"
    pick: Pick = "first"
    on_at: Number = 0.0  # in volts, amperes or kvar on the network's side
    off_at: Number = 0.0
    on_below_v: NonNegative | None = None  # these two override the control
    off_above_v: NonNegative | None = None
    on_delay_s: NonNegative = 15.0
    off_delay_s: NonNegative = 15.0

    @property
    def dark_position(self) -> int:
        """Where its control puts it with no voltage and no current, as in OpenDSS. -1 if it stays."""
        if self.control == "voltage" or self.on_below_v or self.on_at < 0:
            return self.steps
        return 0 if self.off_at > 0 else -1


@dataclass(frozen=True, repr=False)
class Phasing:
    """A line with no conductors or windings, and a bus with no loads, is taken as even over its phases."""

    conductors: tuple[Conductors, ...] = ()
    windings: tuple[Winding, ...] = ()
    regulators: tuple[Regulator, ...] = ()
    loads: tuple[Load, ...] = ()
    shunts: tuple[Shunt, ...] = ()

    @cached_property
    def transformers(self) -> dict[str, list[Winding]]:
        by_name: dict[str, list[Winding]] = defaultdict(list)
        for winding in self.windings:
            by_name[winding.name].append(winding)
        return dict(by_name)

    @cached_property
    def switched(self) -> tuple[Shunt, ...]:
        return tuple(shunt for shunt in self.shunts if shunt.control != "none")

    @cached_property
    def reversible(self) -> tuple[Regulator, ...]:
        """The direction of each is a control too. The regulators are numbered first, then `switched`, then these."""
        return tuple(own for own in self.regulators if own.reverse != "none")

    @cached_property
    def banks(self) -> dict[str, tuple[str, ...]]:
        """By regulator: all those on its line, which are operated together under the name of the first."""
        by_line: dict[str, list[str]] = defaultdict(list)
        for regulator in self.regulators:
            by_line[self.line_of(regulator.transformer)].append(regulator.transformer)
        return {name: tuple(bank) for bank in by_line.values() for name in bank}

    @cached_property
    def described(self) -> set[str]:
        """The lines that have conductors or windings."""
        return {own.line for own in self.conductors} | {own.line for own in self.windings}

    @cached_property
    def terminals(self) -> dict[tuple[str, str], list[Load]]:
        """By generator and bus."""
        by_unit: dict[tuple[str, str], list[Load]] = defaultdict(list)
        for load in (load for load in self.loads if load.kind == "generator"):
            by_unit[load.name, load.bus].append(load)
        return dict(by_unit)

    def line_of(self, transformer: str) -> str:
        return self.transformers[transformer][0].line


def has_a_sum(powers: Sequence[float]) -> bool:
    """They do not cancel, so each can be a share of their total."""
    return abs(sum(powers)) > 1e-6 * sum(map(abs, powers))


def series_ohm(conductors: Conductors) -> Array:
    size = len(parse_nodes(conductors.from_nodes))
    z_ohm = parse_matrix(conductors.r_matrix_ohm, size) + 1j * parse_matrix(conductors.x_matrix_ohm, size)
    return z_ohm if z_ohm.diagonal().all() else z_ohm + np.diag(1j * LEAST_REACTANCE_OHM * (z_ohm.diagonal() == 0))


def leakage(windings: Sequence[Winding]) -> Array:
    """In per unit: the impedances of the later windings, with the first short-circuited."""
    between = np.zeros((len(windings), len(windings)), dtype=complex)
    for i, j in itertools.combinations(range(len(windings)), 2):
        x_pct = parse_numbers(windings[i].x_pct or "")[j - i - 1]
        z = complex(windings[i].r_pct + windings[j].r_pct, x_pct) / 100
        between[i, j] = between[j, i] = z or 1j * LEAST_LEAKAGE_PU
    return (between[0, 1:, None] + between[0, None, 1:] - between[1:, 1:]) / 2


def parse_numbers(text: str) -> list[float]:
    """Raises ValueError."""
    numbers = [float(part.replace(",", ".")) for part in re.split(r"[\s|;]+", _plain(text))]
    if not all(map(math.isfinite, numbers)):
        raise ValueError("a number is not finite")
    return numbers


def _plain(text: str) -> str:
    """Without brackets. A comma separates numbers if a space follows it, or if there are decimal points."""
    if "," not in text and text[:1] not in "[({":
        return text.strip()
    text = re.sub(r"[\])}]\s*,?\s*[\[({]", "|", text).strip("[](){} ")
    return re.sub("," if "." in text else r",\s", " ", text)


def parse_matrix(text: str | None, size: int) -> Array:
    """Raises ValueError unless it is a symmetric matrix of that size, or its lower triangle."""
    if text is None:
        return np.zeros((size, size))
    numbers, least = np.array(parse_numbers(text)), size * (size + 1) // 2
    if len(numbers) == size * size > 1:
        whole = numbers.reshape(size, size)
        if not np.allclose(whole, np.tril(whole), rtol=0, atol=0) and not np.allclose(whole, whole.T, 1e-6, 0):
            raise ValueError("it is not symmetric")
        numbers = whole[np.tril_indices(size)]
    elif len(numbers) != least:
        raise ValueError(f"{size} conductors need {least} numbers, not {len(numbers)}")
    elif "|" in (plain := _plain(text)) and any(len(row.split()) != k for k, row in enumerate(plain.split("|"), 1)):
        raise ValueError("its rows must have one number, then two, and so on")
    return numbers[_places(size)]


@cache
def _places(size: int) -> Array:
    return np.array([[max(i, j) * (max(i, j) + 1) // 2 + min(i, j) for j in range(size)] for i in range(size)])


def matrix_text(matrix: Array) -> str:
    return " | ".join(" ".join(f"{value + 0.0:.9g}" for value in row[: k + 1]) for k, row in enumerate(matrix.tolist()))
