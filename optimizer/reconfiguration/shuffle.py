"""Simulated annealing over spanning trees, compiled. With loads at constant current each move is exact."""

import math

import numpy as np

from backfeed.grid.compiled.decorators import entry, inner
from backfeed.grid.compiled.structs import Struct, Structs
from backfeed.grid.flow.sweep import square
from backfeed.grid.quantities import Array


class Twig(Struct):
    """A bus, with the line that feeds it. Twig 0 stands above all sources."""

    current: complex
    parent: int
    line: int
    stamp: int


class Wire(Struct):
    r: float
    change: float  # what opening it adds to the cost of switching
    a: int
    b: int
    switchable: bool


@inner
def _meeting_point(twigs: Structs[Twig], a: int, b: int, stamp: int) -> int:
    while a >= 0:
        twigs[a].stamp = stamp
        a = twigs[a].parent
    while twigs[b].stamp != stamp:
        b = twigs[b].parent
    return b


@inner
def _move(twigs: Structs[Twig], cut: int, moved: int, feeding: int, top: int, line: int) -> None:
    """Hang what lies below `cut` from `feeding` by `line`, turning round the path from `moved` up to it."""
    shifted = twigs[cut].current
    for node, sign in ((twigs[cut].parent, -1), (feeding, 1)):
        while node != top:
            twigs[node].current += sign * shifted
            node = twigs[node].parent
    node, parent, below = moved, feeding, 0j
    while parent != cut:
        twig = twigs[node]
        following, line, twig.line = twig.parent, twig.line, line
        below, twig.current = twig.current, shifted - below
        twig.parent, parent, node = parent, node, following


@entry
def shuffle(
    twigs: Structs[Twig], wires: Structs[Wire], ties: Array, chance: Array, hottest: float, coldest: float
) -> None:
    """One move for each row of uniform random numbers: close a tie, and open a line of its loop by heat bath.

    Moving the current J across a loop changes the loss by  R |J|^2 - 2 Re(J conj(D)),  where R is the loop's
    resistance and D the difference between the sums of r I along its two sides (Civanlar and others).
    """
    for twig in twigs:
        twig.stamp = -1
    for turn in range(len(chance)):
        temperature = hottest * (coldest / hottest) ** (turn / len(chance))
        k = int(chance[turn, 0] * len(ties))
        tie = wires[ties[k]]
        top = _meeting_point(twigs, tie.a, tie.b, turn)
        resistance, pull = tie.r, 0j
        for node, sign in ((tie.a, 1), (tie.b, -1)):
            while node != top:
                if twigs[node].line >= 0:
                    resistance += wires[twigs[node].line].r
                    pull += sign * wires[twigs[node].line].r * twigs[node].current
                node = twigs[node].parent
        least, total, draw, cut, side = 0.0, 1.0, chance[turn, 1], -1, 0
        for node, sign in ((tie.a, 1), (tie.b, -1)):
            while node != top:
                twig = twigs[node]
                if twig.line >= 0 and wires[twig.line].switchable:
                    change = resistance * square(twig.current) - 2 * sign * (twig.current * pull.conjugate()).real
                    change += wires[twig.line].change - tie.change
                    if change < least:
                        total, least = total * math.exp((change - least) / temperature), change
                    if change < least + 15 * temperature:
                        weight = math.exp((least - change) / temperature)
                        total += weight
                        share = weight / total  # one pass: each candidate takes over with its share so far
                        if draw < share:
                            draw, cut, side = draw / share, node, sign
                        else:
                            draw = (draw - share) / (1 - share)
                node = twig.parent
        if cut >= 0:
            opened = twigs[cut].line
            _move(twigs, cut, tie.a if side > 0 else tie.b, tie.b if side > 0 else tie.a, top, ties[k])
            ties[k] = opened


def warm_up() -> None:
    """Compile, or load from disk, outside any time limit."""
    shuffle(Twig.table(0), Wire.table(0), np.zeros(0, np.int64), np.zeros((0, 2)), 1.0, 1.0)
