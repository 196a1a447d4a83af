"""Generators in a sequence: their start-ups, ramps and islands. It copies the timing of `grid.generation`."""

from __future__ import annotations

from backfeed.grid.clock import NEVER, TICKS_PER_MIN
from backfeed.grid.compiled.decorators import inner
from backfeed.optimizer.play.kernel.given import UNLIMITED_STEPS, Machine, interval_at
from backfeed.optimizer.play.kernel.timing.booking import book
from backfeed.optimizer.play.kernel.work import Running, Work


@inner
def start_those_fed(w: Work, tick: int) -> None:
    """Start each tripped generator whose bus is live by now. A grid-forming one waits for its own breaker."""
    for g in range(len(w.machines)):
        machine, running = w.machines[g], w.now.running[g]
        running.is_live = w.now.positions[machine.node].root >= 0
        if running.ready_tick == NEVER and running.is_live and (machine.edge < 0 or w.now.closed[machine.edge]):
            running.ready_tick = tick if machine.edge >= 0 else tick + machine.start_up_ticks
            running.ramp_base, running.ramp_tick = 0.0, running.ready_tick


@inner
def connect(w: Work, g: int, job: int, not_before: int) -> bool:
    """Close a grid-forming unit's breaker on to its live bus, so that it follows. False if there is no such need."""
    machine, running = w.machines[g], w.now.running[g]
    if machine.edge < 0 or running.ready_tick != NEVER or not running.is_live:
        return False
    running.ready_tick = book(w, machine.edge, True, job, max(not_before, running.started_tick), False)
    running.ramp_base, running.ramp_tick = 0.0, running.ready_tick
    w.now.clock[0].undo_ticks -= w.area.edges[machine.edge].ticks
    return True


@inner
def trip_those_dark(w: Work, tick: int) -> None:
    for g in range(len(w.machines)):
        machine, running = w.machines[g], w.now.running[g]
        if running.is_live and w.now.positions[machine.node].root < 0:
            running.started_tick = max(tick + machine.start_up_ticks, running.started_tick * machine.is_mobile)
            running.ready_tick, running.is_live = NEVER, False


@inner
def full_output_tick(machine: Machine, running: Running) -> int:
    """0 for a generator that is not on its way."""
    if running.ready_tick == NEVER:
        return 0
    return running.ready_tick + (int(machine.p_max / machine.ramp) + 1 if machine.ramp else 0)


@inner
def ceiling(machine: Machine, running: Running, profile_factor: float, tick: int) -> float:
    most = min(machine.p_max * profile_factor, machine.s_max)
    if machine.ramp == 0:
        return most
    return min(most, max(running.ramp_base + machine.ramp * (tick - running.ramp_tick), machine.p_min))


@inner
def keep_to_step(w: Work, root: int) -> None:
    """A step's topology must hold without the generators that started up during it, so check a tick without them."""
    clock = w.now.clock[0]
    for g in range(len(w.machines) if w.rules.max_steps < UNLIMITED_STEPS else 0):
        machine, running = w.machines[g], w.now.running[g]
        is_new = machine.makes_step and clock.step_start_tick < running.ready_tick <= clock.tick
        if is_new and w.now.positions[machine.node].root == root:
            running.ready_tick = clock.tick + 1


@inner
def former_of(w: Work, root: int) -> int:
    """The generator that carries this root's island now, or -1."""
    former = w.area.roots[root].former
    return former if former >= 0 and w.now.closed[w.machines[former].edge] else -1


@inner
def _room_in_island(w: Work, root: int, moved_count: int, k: int) -> float:
    """The load that a slow unit could have taken over, before the moved nodes came on."""
    factors, room = w.forecast.factors, -w.machines[w.area.roots[root].former].p_min
    for number in range(len(w.now.positions)):
        if w.now.positions[number].root == root:
            room += w.area.nodes[number].load.real * factors[k, w.area.nodes[number].profile]
    for number in w.moved[:moved_count]:
        room -= w.area.nodes[number].load.real * factors[k, w.area.nodes[number].profile]
    for machine in w.machines:
        if not machine.makes_step and w.now.positions[machine.node].root == root:  # sun and wind go first
            room -= machine.p_max * factors[k, machine.profile]
    return room


@inner
def limit_ramps(w: Work, root: int, moved_count: int, tick: int) -> None:
    """In an island, a slow unit has risen ahead of its set points only as far as there was load to take its power."""
    former, k, taken = former_of(w, root), interval_at(w.times, min(tick, w.times.end - 1)), 0.0
    for g in range(len(w.machines) if former >= 0 else 0):
        machine, running = w.machines[g], w.now.running[g]
        if machine.ramp and g != former and running.ready_tick <= tick and w.now.positions[machine.node].root == root:
            room = _room_in_island(w, root, moved_count, k) - taken - machine.ramp * TICKS_PER_MIN  # it moves by steps
            reach = ceiling(machine, running, 1.0, tick)
            running.ramp_base, running.ramp_tick = min(reach, room if room >= machine.p_min else 0.0), tick
            taken += running.ramp_base


@inner
def opening_for(w: Work, closing: int, opening: int) -> int:
    """What a closing between two live ends may open. An island goes as a whole, to the grid or to an earlier one."""
    edge = w.area.edges[closing]
    root_a, root_b = w.now.positions[edge.a].root, w.now.positions[edge.b].root
    former_a, former_b = former_of(w, root_a), former_of(w, root_b)
    if edge.former >= 0:
        return -1
    if root_a == root_b or max(former_a, former_b) < 0 or w.rules.breaks_first:
        return opening
    yielding = max(former_a, former_b)
    if min(former_a, former_b) >= 0:
        yielding = former_a if w.now.running[former_a].formed_turn > w.now.running[former_b].formed_turn else former_b
    return w.machines[yielding].edge
