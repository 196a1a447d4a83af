"""Random numbers for compiled code."""

from __future__ import annotations

import numpy as np

from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Bits, Struct


class Dice(Struct):
    state: Bits


@inner
def uniform(dice: Dice) -> float:
    """Xorshift, so that a seed gives the same search on every machine."""
    state = dice.state
    state ^= state << np.uint64(13)
    state ^= state >> np.uint64(7)
    state ^= state << np.uint64(17)
    dice.state = state
    return (state >> np.uint64(11)) * 2.0**-53


@inner
def happens(dice: Dice, chance: float) -> bool:
    return uniform(dice) < chance


@inner
def below(dice: Dice, count: int) -> int:
    return int(uniform(dice) * count)


def new_dice(seed: int, number: int) -> Dice:
    """Each number gives other draws."""
    return Dice.new(state=np.random.SeedSequence(seed).generate_state(number + 1, np.uint64)[-1:] | np.uint64(1))
