"""Dispatches one feeder's generators, and remembers the answer."""

from __future__ import annotations

from backfeed.grid.compiled.addresses import call_at
from backfeed.grid.compiled.decorators import inner
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.controls.table import Control
from backfeed.optimizer.dispatch.modes import count_before_simple
from backfeed.optimizer.dispatch.records import COLLAPSE, LOOP_RATING, LOST_PHASE, P_LOW, RATING, Feeder, Follower
from backfeed.optimizer.dispatch.set_points import dispatch
from backfeed.optimizer.play.kernel.demand import MIXER
from backfeed.optimizer.play.kernel.generators import ceiling, former_of
from backfeed.optimizer.play.kernel.laying import Part, is_in, lay_out
from backfeed.optimizer.play.kernel.timing.overloads import is_in_emergency, list_overloaded
from backfeed.optimizer.play.kernel.work import EVERYTHING, NOT_SOLVED, RECORD, Solution, Work

PHASE_EFFORT = 4  # by node and sweep, on top of that of a balanced one
FAULT_EFFORT = 1  # by slot and pass
# For the quick checks of a walk. Nudging a generator shows its effect only in a closer solution.
ROUGH_PU, ROUGH_WITH_GENERATORS_PU = 3e-4, 5e-6
ROUGH_KEY = 0x5851F42D4C957F2D


@inner
def _enlist_followers(w: Work, part: Part, former: int, k: int, tick: int) -> int:
    """Those generators of the part that can take a set point. Gives their count."""
    count = 0
    for g in range(len(w.machines)):
        machine, running = w.machines[g], w.now.running[g]
        if is_in(part, w.now.positions[machine.node]) and running.ready_tick <= tick and g != former:
            unit = w.space.followers[count]
            unit.p_low, unit.p_min = 0.0, machine.p_min
            unit.p_max = ceiling(machine, running, w.forecast.factors[k, machine.profile], tick)
            unit.s_max, unit.q_min, unit.q_max = machine.s_max, machine.q_min, machine.q_max
            unit.p_scale, unit.mode = machine.p_scale, machine.mode
            unit.normal = complex(machine.normal.real * w.forecast.factors[k, machine.profile], machine.normal.imag)
            unit.is_simple = machine.is_simple
            unit.slot, unit.generator = w.space.slot_of[machine.node], g
            count += 1
    return count


@inner
def _remember(w: Work, row: int, former: int, followers: Structs[Follower], controls: Structs[Control]) -> None:
    """Copy the dispatch's answer into a row of the cache, with its place as a node, an edge or a generator."""
    space, found, solution = w.space, w.space.found, w.space.cache[row]
    solution.excess, solution.loss, solution.kind = found.excess, found.loss, found.kind
    if found.kind >= P_LOW:
        solution.at = former
    elif found.kind == LOOP_RATING:
        solution.at = space.links[found.at].edge
    else:
        solution.at = space.slots[found.at].edge if found.kind == RATING else space.slots[max(found.at, 0)].node
    for tank in range(space.cached_outputs.shape[1]):
        space.cached_outputs[row, tank] = 0.0
    if former >= 0 and w.machines[former].tank >= 0 and found.kind != COLLAPSE and found.kind != LOST_PHASE:
        space.cached_outputs[row, w.machines[former].tank] = max(space.slots[0].flow.real, 0.0)
    for unit in followers:
        if w.machines[unit.generator].tank >= 0:
            space.cached_outputs[row, w.machines[unit.generator].tank] = unit.best.real
    for number in range(len(w.now.taps)):
        space.cached_taps[row, number] = NOT_SOLVED
    for control in controls:
        space.cached_taps[row, control.number] = control.best


@inner
def _note_set_points(w: Work, followers: Structs[Follower], tick: int) -> None:
    for unit in followers:
        if w.timetable.set_point_count < len(w.set_points):
            point = w.set_points[w.timetable.set_point_count]
            point.tick, point.generator, point.output = tick, unit.generator, unit.best
            w.timetable.set_point_count += 1


@inner
def _check_protection(w: Work, feeder: Feeder, unit_count: int, solution: Solution) -> None:
    guard = w.space.guard
    guard.slot_count, guard.link_count, guard.unit_count = len(feeder.slots), len(feeder.links), unit_count
    w.effort.visits += FAULT_EFFORT * len(feeder.slots) * call_at(guard.function, guard.directory, 0)
    if guard.excess > solution.excess:
        solution.kind, solution.at = guard.kind, guard.at
    solution.excess += guard.excess


@inner
def _is_rough(w: Work) -> bool:
    return w.checking.depth < EVERYTHING and len(w.now.taps) == 0 and len(w.now.served) == 0


@inner
def _solve(w: Work, part: Part, k: int, tick: int, row: int) -> None:
    space, former = w.space, former_of(w, part.root)
    feeder = lay_out(w, part, former, k, tick)
    followers = space.followers[: _enlist_followers(w, part, former, k, tick)]
    space.bridge.tolerance_pu = (ROUGH_WITH_GENERATORS_PU if len(followers) else ROUGH_PU) * _is_rough(w)
    dispatch(feeder, followers, space.scratch, True, space.found)
    cut_count, link_pairs = count_before_simple(followers), len(feeder.links) * (len(feeder.links) - 1)
    w.effort.visits += (len(feeder.slots) + 4 + 8 * cut_count + link_pairs) * (space.found.sweeps + 3)
    w.effort.visits += PHASE_EFFORT * len(w.now.served) * space.found.sweeps
    w.effort.visits += 4 * (len(followers) - cut_count)
    _remember(w, row, former, followers, feeder.controls)
    space.cache[row].overloaded = -1
    if is_in_emergency(w):
        list_overloaded(w, feeder, space.cache[row])
    if space.guard.function:
        _check_protection(w, feeder, len(followers), space.cache[row])
    if w.checking.depth == RECORD:
        _note_set_points(w, followers, tick)


@inner
def _cache_key(w: Work, part: Part, k: int, tick: int) -> int:
    """All that the part's solution depends on: its edges, the load, its generators and its controls' positions."""
    key = w.now.feeders[part.root].key ^ w.forecast.intervals[k].key * (2 * w.checking.limits + 1)
    if part.other != part.root:
        key ^= w.now.feeders[part.other].key
    if tick < w.now.clock[0].warm_tick:
        cold = w.now.feeders[part.root].cold_key ^ (w.now.feeders[part.other].cold_key * (part.other != part.root))
        key ^= cold ^ (2 * (tick // w.cold.step_ticks) + 1) * MIXER
    if part.link >= 0:
        key ^= w.area.edges[part.link].key >> 1
    for g in range(len(w.machines)):
        machine, running = w.machines[g], w.now.running[g]
        if running.ready_tick <= tick and is_in(part, w.now.positions[machine.node]):
            key ^= machine.key
            if machine.ramp:
                most = ceiling(machine, running, w.forecast.factors[k, machine.profile], tick)
                key ^= machine.key * 2 * int(most * 1e9)
    for number in range(len(w.now.taps)):
        if is_in(part, w.now.positions[w.area.controls[number].bus]):
            key ^= w.area.control_keys[number] * (2 * w.now.taps[number] + 4001)
    return key


@inner
def solved_row(w: Work, part: Part, k: int, tick: int) -> int:
    """The row of the cache that holds the part's solution. Only a state never seen before is solved.

    The part's controls are left where they settle.
    """
    key = _cache_key(w, part, k, tick) ^ ROUGH_KEY * _is_rough(w)
    row = key & (len(w.space.cache) - 1)
    needs_its_overloads = w.space.cache[row].overloaded >= 0 and w.checking.depth >= EVERYTHING
    if w.space.cache[row].key != key or w.checking.depth == RECORD or needs_its_overloads:
        _solve(w, part, k, tick, row)
        w.space.cache[row].key = key
    for number in range(len(w.now.taps)):
        if w.space.cached_taps[row, number] != NOT_SOLVED:
            w.now.taps[number] = w.space.cached_taps[row, number]
    w.effort.visits += 3 + len(w.now.taps)
    return row
