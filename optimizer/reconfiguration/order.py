"""A safe order of switching from the present open points to new ones."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from backfeed.grid.checks.envelope import are_no_worse
from backfeed.optimizer.reconfiguration.exchange import loop_sides
from backfeed.optimizer.reconfiguration.judge import Judge, Verdict

CHOICES = 4  # safe exchanges compared at each turn
MOST_TRIES = 200


@dataclass(frozen=True, slots=True)
class Swap:
    closing: str
    opening: str
    after: Verdict
    loop_is_safe: bool
    is_safe: bool


def switching_order(judge: Judge, target: Verdict) -> list[Swap]:
    """Each swap closes a line and opens another on its loop. Where the loop is unsafe, the opening must come first.

    A state is safe if it breaks no limit by more than the first or the last state does.
    """
    state = judge(judge.network.ties, target.var_kva)
    accepted = (*state.breaches, *target.breaches)

    def is_safe(verdict: Verdict) -> bool:
        return are_no_worse(verdict.breaches, accepted)

    order = []
    while state.open_lines != target.open_lines:
        options = []
        for closing, opening in itertools.islice(_exchanges(state, target), MOST_TRIES):
            looped = judge(state.open_lines - {closing}, target.var_kva)
            after = judge(looped.open_lines | {opening}, target.var_kva)
            options.append(Swap(closing, opening, after, is_safe(looped), is_safe(after)))
            if sum(option.is_safe and option.loop_is_safe for option in options) == CHOICES:
                break
        order.append(min(options, key=lambda swap: (not swap.is_safe, not swap.loop_is_safe, swap.after.rank[::2])))
        state = order[-1].after
    return order


def as_steps(order: list[Swap]) -> list[dict[str, str]]:
    steps = []
    for swap in order:
        if swap.loop_is_safe:
            pair = ("close", swap.closing, "closes the loop"), ("open", swap.opening, "opens the loop")
        else:
            why = "interrupts load, since the loop would break a limit"
            pair = ("open", swap.opening, why), ("close", swap.closing, "restores that load")
        steps += [{"event": event, "element": "line", "id": line, "detail": detail} for event, line, detail in pair]
    return steps


def _exchanges(state: Verdict, target: Verdict) -> Iterator[tuple[str, str]]:
    topology = state.flow.topology
    network = topology.network
    for line in sorted(network.line_index[line] for line in state.open_lines - target.open_lines):
        for side in loop_sides(topology, line):
            loop = (network.lines[k].id for k in topology.slot_line[side].tolist())
            yield from ((network.lines[line].id, other) for other in loop if other in target.open_lines)
