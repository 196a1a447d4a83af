"""The conductors at a bus, numbered as in OpenDSS: 0 is earth, 1 to 3 are the phases, and the rest are neutrals."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from functools import cache
from typing import Literal

Connection = Literal["wye", "delta", "delta_back", "across"]
Leg = tuple[int, int]  # the two nodes between which a coil or a load lies

EARTH, NEUTRAL = 0, 4
ALL_PHASES, LIVE = 0b111, 0b1000  # LIVE is set beside the phases of a bus that a source reaches
LETTERS = "gabcn"
_NODE = r"[gabcn]|\d{1,2}(?!\d)"


@cache
def parse_nodes(text: str) -> tuple[int, ...]:
    """Such as abc, abcn, 1234 or 1 2 3 4. Raises ValueError."""
    text = " ".join(text) if re.fullmatch(r"[0-4]{3,5}", text) else text
    if not re.fullmatch(rf"(?:[\s.,]*(?:{_NODE}))+\s*", text.lower()):
        raise ValueError(f"{text!r} is not a list of conductors")
    return tuple(int(own) if own.isdigit() else LETTERS.index(own) for own in re.findall(_NODE, text.lower()))


@cache
def parse_phases(text: str) -> int:
    """The mask of a bus's or a line's phases, such as abc, ABCN or 13. Raises ValueError."""
    nodes = parse_nodes(" ".join(text) if text.isdecimal() else text)
    if max(nodes) > NEUTRAL or not (mask := phase_mask(nodes)):
        raise ValueError(f"{text!r} is not a list of phases")
    return mask


def node_text(nodes: Iterable[int]) -> str:
    names = [LETTERS[node] if node < len(LETTERS) else str(node) for node in nodes]
    return ("" if all(name.isalpha() for name in names) else " ").join(names)


def is_phase(node: int) -> bool:
    return 1 <= node <= 3


def phase_mask(nodes: Iterable[int]) -> int:
    return sum(1 << (node - 1) for node in set(nodes) if is_phase(node))


def phases_in(mask: int) -> tuple[int, ...]:
    return tuple(node for node in (1, 2, 3) if mask >> (node - 1) & 1)


@cache
def legs_of(text: str, connection: Connection) -> tuple[Leg, ...]:
    """A wye returns through its last node if that is no phase, and else through earth. Raises ValueError."""
    nodes = parse_nodes(text)
    if len(set(nodes)) < len(nodes) or not any(nodes):
        raise ValueError(f"{text!r} names a conductor twice, or only earth")
    if connection == "wye" and (len(nodes) != 2 or nodes[0] != EARTH):  # gb is the second half of a split phase
        *ends, star = nodes if len(nodes) > 1 and not is_phase(nodes[-1]) else (*nodes, EARTH)
        return tuple((end, star) for end in ends)
    if len(nodes) == 2:
        return ((nodes[0], nodes[1]),)
    if connection == "across" or len(nodes) != 3:
        raise ValueError(f"{text!r} has the wrong number of conductors for {connection}")
    return tuple((nodes[k], nodes[(k + (1 if connection == "delta" else -1)) % 3]) for k in range(3))


def leg_kv(kv: float, connection: Connection, leg_count: int) -> float:
    """A wye of several legs is rated between phases. All else is rated across one leg."""
    return kv / math.sqrt(3) if connection == "wye" and leg_count > 1 else kv
