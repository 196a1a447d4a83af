"""The works to choose from, by number."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

Choice = frozenset[int]
NOTHING: Choice = frozenset()


class Options(NamedTuple):
    costs: Sequence[float]
    rivals: Sequence[Choice]  # by work: those that it cannot be built with
    are_near: Callable[[int, int], bool]  # whether one may change what the other is worth

    def cost(self, choice: Iterable[int]) -> float:
        return sum(self.costs[work] for work in sorted(choice))

    def allows(self, choice: Choice, budget: float = float("inf")) -> bool:
        return self.cost(choice) <= budget * (1 + 1e-12) and not any(self.rivals[work] & choice for work in choice)

    def all_choices(self, budget: float, most: int) -> list[Choice] | None:
        """The smallest first. None if there are more than `most`."""

        def grown(choice: Choice, first: int) -> Iterator[Choice]:
            yield choice
            for work in range(first, len(self.costs)):
                if len(choice) < most.bit_length() and self.allows(choice | {work}, budget):  # its subsets count too
                    yield from grown(choice | {work}, work + 1)

        found = list(itertools.islice(grown(NOTHING, 0), most + 1))
        return sorted(found, key=len) if len(found) <= most else None
