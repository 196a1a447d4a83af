"""Random choices of what a move acts on. Each gives -1, or for a wait 0, if it finds nothing."""

from __future__ import annotations

from backfeed.grid.clock import NEVER, TICKS_PER_MIN
from backfeed.grid.compiled.decorators import inner
from backfeed.optimizer.play.kernel.repairing import can_close
from backfeed.optimizer.play.kernel.work import PackedJobs, awaiting
from backfeed.optimizer.strategies.anneal.walk.view import View, was_dark
from backfeed.optimizer.strategies.dice import Dice, below, happens

TRIES = 30


@inner
def _in_focus(view: View, root: int) -> bool:
    focus = view.steering.focus
    return root >= 0 and (root == focus if focus >= 0 else view.may_start_at[root])


@inner
def pick_open_edge(view: View, jobs: PackedJobs, length: int, live_ends: int) -> int:
    """One that could be closed: open from the start, or opened by the sequence."""
    for attempt in range(TRIES):
        if length and happens(view.dice, 0.5):
            edge = jobs[below(view.dice, length)].open
        elif len(view.open_edges):
            edge = view.open_edges[below(view.dice, len(view.open_edges))]
        else:
            continue
        if edge < 0 or view.closed[edge] or not can_close(view.area, view.damage, edge):
            continue
        a, b = view.positions[view.area.edges[edge].a].root, view.positions[view.area.edges[edge].b].root
        if (a >= 0) + (b >= 0) != live_ends or not (_in_focus(view, a) or _in_focus(view, b)):
            continue
        # Ties between feeders that the sequence leaves alone seldom help by themselves.
        if (
            live_ends == 1
            or view.steering.focus >= 0
            or view.is_changed[a]
            or view.is_changed[b]
            or attempt == TRIES - 1
        ):
            return edge
    return -1


@inner
def pick_fed_node(view: View, jobs: PackedJobs, length: int) -> int:
    """A node that the sequence picks up, often one just inside a cut, with a switch above it."""
    positions, edges = view.positions, view.area.edges
    for _ in range(TRIES if len(view.dark_nodes) else 0):
        node = view.dark_nodes[below(view.dice, len(view.dark_nodes))]
        if length and happens(view.dice, 0.3):
            edge = jobs[below(view.dice, length)].open
            if edge >= 0:
                node = edges[edge].a if positions[edges[edge].a].root >= 0 else edges[edge].b
        if not _in_focus(view, positions[node].root):
            continue
        while was_dark(view, node) and (edges[positions[node].up].ticks < 0 or happens(view.dice, 0.2)):
            node = positions[node].parent
        if was_dark(view, node):
            return node
    return -1


@inner
def pick_job(view: View, jobs: PackedJobs, count: int) -> int:
    """One of the first `count`, whose feeder becomes the focus."""
    position = below(view.dice, count)
    for _ in range(TRIES):
        if _in_focus(view, jobs[position].root) or (jobs[position].root < 0 and view.steering.focus < 0):
            break
        position = below(view.dice, count)
    view.steering.focus = jobs[position].root
    return position


@inner
def _grid_tick(dice: Dice, near: int, step_ticks: int, now: int, span_ticks: int) -> int:
    """A multiple of the step: within two of `near` if that is a time, or else anywhere in the span."""
    if near > 0:
        return max(near // step_ticks + below(dice, 5) - 2, 0) * step_ticks
    return ((now + below(dice, span_ticks)) // step_ticks + 1) * step_ticks


@inner
def pick_wait(view: View, near: int) -> int:
    """For a start-up, a ramp, cold load to fade or another interval; close to `near`, if that is a time."""
    dice, times, steering = view.dice, view.times, view.steering
    if len(view.machines) and near <= 0 and happens(dice, 0.6):
        g = below(dice, len(view.machines))
        if view.first_running[g].ready_tick > times.now:
            return awaiting(g)
    if steering.ramp_ticks and happens(dice, 0.5):
        if near > 0:
            return max(near + (below(dice, 9) - 4) * TICKS_PER_MIN // 4, 0)
        ready_tick = max(view.ready_ticks[below(dice, len(view.machines))], times.now)
        if ready_tick != NEVER:
            return ready_tick + below(dice, steering.ramp_ticks // TICKS_PER_MIN + 2) * TICKS_PER_MIN
    if view.cold.step_ticks and happens(dice, 0.7):
        return _grid_tick(dice, near, view.cold.step_ticks, times.now, 4 * view.cold.decay_ticks)
    if not steering.timing_matters:
        return 0
    if near > 0 and steering.fuel_matters and happens(dice, 0.3):
        return max(near + (below(dice, 21) - 10) * TICKS_PER_MIN // 2, 0)
    return _grid_tick(dice, near, times.interval_ticks, times.now, max(times.hold - times.now, 1))
