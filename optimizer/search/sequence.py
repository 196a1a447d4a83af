"""A sequence of operations as the search writes it, and what comes of playing it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from backfeed.grid.quantities import Array
from backfeed.optimizer.problem.answers import EdgeOperation
from backfeed.optimizer.problem.layout import Feeding
from backfeed.optimizer.search.kernel.work import CUT


class Gene(NamedTuple):
    """One instruction in a sequence. Edges are those of the problem.

    Gene(e)            close e, and pick up what is dark behind it, or make a ring of the normal state
    Gene(e, f)         the same or, if both its ends are live, move the open point from e to f
    Gene(OPEN_NOW, f)  open f
    Gene(CUT, f)       open f just before it would be energised; its place in the sequence does not matter

    A positive `wait` holds it back until that tick, and `wait_for(g)` until generator g is ready.
    """

    close: int
    open: int = -1
    wait: int = 0
    breaks: bool = False  # its transfer opens before it closes; or its opening may interrupt load
    joins: bool = False  # it closes even between two dark sections

    @property
    def edge(self) -> int:
        """The first that it names."""
        return self.close if self.close >= 0 else self.open


Genes = tuple[Gene, ...]


def split_cuts(genes: Sequence[Gene]) -> tuple[list[Gene], list[Gene]]:
    """The genes whose order matters, and the cuts."""
    return [gene for gene in genes if gene.close != CUT], [gene for gene in genes if gene.close == CUT]


class Snag(NamedTuple):
    """The worst breach of a sequence. `kind` is one of those in `dispatch.records`."""

    kind: int
    at: int  # a node, an edge or a generator, by its kind
    tick: int
    excess: float


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Outcome:
    """What a sequence does, and how it leaves the area."""

    genes: tuple[Gene, ...]
    used: tuple[Gene, ...]  # those that had an effect
    operations: tuple[EdgeOperation, ...]
    closing_ticks: dict[int, int]  # by the number of the gene
    steps: int
    has_waited: bool  # since its last step began
    last_tick: int  # of its last operation
    until_tick: int
    warm_tick: int  # from when no load is cold
    closed: Array
    feeding: Feeding
    served: Array  # by node: it is live on all the phases that it needs
    fed_by: Array  # by node: the number of the gene that last fed it
    ready_ticks: Array  # by generator
    lost_kwh: float
    is_safe: bool  # it breaks no limit that doing nothing would not break as well
    strain: float  # how far, and for how long, it breaks those that doing nothing would
    snag: Snag | None

    @property
    def is_strained(self) -> bool:
        return self.strain > 0

    @property
    def live(self) -> Array:
        return self.feeding.live
