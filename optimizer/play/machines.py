"""How the search means to use each generator."""

from __future__ import annotations

import math

import numpy as np

from backfeed.grid.clock import TICKS_PER_MIN, ticks
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.elements import Generator, MobileGenerator
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.optimizer.dispatch.records import CURTAIL_SCALE, FREE_SCALE, FULL_OUTPUT, KEEP_OUTPUT, SPARE, TRIM_LOSSES
from backfeed.optimizer.play.kernel.given import Machine, Tank
from backfeed.optimizer.play.kernel.work import Running
from backfeed.optimizer.problem.layout import FORMER
from backfeed.optimizer.problem.problem import Problem

FUEL_RESERVE = 1e-4  # left in the tank, since an empty generator gives no reactive power either


def make_machines(problem: Problem, keys: Array) -> tuple[Structs[Machine], Structs[Tank]]:
    fuel_kwh = np.array([problem.fuel_limit_kwh(generator) for generator in problem.generators])
    is_scarce, edges = np.isfinite(fuel_kwh), problem.edges
    tank = np.where(is_scarce, np.cumsum(is_scarce) - 1, -1)
    machines = Machine.table(len(keys), key=keys, node=problem.generator_nodes, edge=-1, tank=tank)
    machines["edge"][edges.index[edges.kind == FORMER]] = np.flatnonzero(edges.kind == FORMER)
    tanks = Tank.table(len(keys))
    for machine, own, generator, own_kwh in zip(machines, tanks, problem.generators, fuel_kwh, strict=True):
        _copy_ratings(machine, generator, problem)
        machine.mode, machine.p_scale = _mode(generator, own_kwh / fuel_kwh[is_scarce].max(initial=1e-30))
        if generator.ramp_kw_per_min:  # the way up to a set point and down again is not in the plan, but takes fuel
            own_kwh = max(own_kwh - generator.p_max_kw * (ramp_min(generator) + 2) / 60, 0)
        own.fuel = own_kwh * (1 - FUEL_RESERVE) / BASE_KVA
    return machines, tanks


def make_running(problem: Problem) -> Structs[Running]:
    states = [problem.state_of(generator) for generator in problem.generators]
    formers = [name for name, _ in problem.snapshot.switching.formers]
    return Running.table(
        len(states),
        formed_turn=[formers.index(g.name) - len(formers) if g.name in formers else 0 for g in problem.generators],
        ready_tick=[state.ready_tick for state in states],
        is_live=problem.start.live[problem.generator_nodes],
        started_tick=[state.started_tick for state in states],
        ramp_base=[state.reach_kw / BASE_KVA for state in states],
        ramp_tick=[max(state.ready_tick, problem.snapshot.tick) for state in states],
    )


def ramp_min(generator: Generator) -> float:
    """From nothing to full output."""
    return generator.p_max_kw / (generator.ramp_kw_per_min or math.inf)


def _copy_ratings(machine: Machine, generator: Generator, problem: Problem) -> None:
    machine.p_min, machine.p_max = generator.p_min_kw / BASE_KVA, generator.p_max_kw / BASE_KVA
    machine.s_max = generator.rating_kva / BASE_KVA
    machine.q_min, machine.q_max = np.array(generator.q_range_kvar) / BASE_KVA
    machine.start_up_ticks, machine.makes_step = ticks(generator.start_up_min), generator.is_dispatchable
    machine.normal = complex(generator.p_kw or 0, generator.q_kvar or 0) / BASE_KVA
    machine.is_simple, machine.is_mobile = generator.is_simple, isinstance(generator, MobileGenerator)
    machine.profile = problem.conditions.profile_index[generator.profile]
    machine.step_load = min(generator.step_load_kw or math.inf, _room_for_ramps_kw(problem, generator)) / BASE_KVA
    if generator.ramp_kw_per_min:
        machine.ramp = generator.ramp_kw_per_min / BASE_KVA / TICKS_PER_MIN
        if problem.snapshot.after_refusal:
            machine.p_max = min(machine.p_max, problem.state_of(generator).reach_kw / BASE_KVA)


def _mode(generator: Generator, fuel_share: float) -> tuple[int, float]:
    """Its mode, and how readily its active power moves. `fuel_share` is of the largest tank that could run dry."""
    if generator.p_kw is not None:
        return KEEP_OUTPUT, CURTAIL_SCALE if generator.energy_kwh is None else 1
    if math.isfinite(fuel_share):
        return SPARE, max(math.sqrt(fuel_share), 0.05)
    if generator.ramp_kw_per_min or isinstance(generator, MobileGenerator):
        return SPARE, CURTAIL_SCALE
    if generator.profile:
        return FULL_OUTPUT, CURTAIL_SCALE
    # Stored fuel is kept for the next fault, not spent on losses.
    return (TRIM_LOSSES, FREE_SCALE) if generator.energy_kwh is None else (SPARE, CURTAIL_SCALE)


def _room_for_ramps_kw(problem: Problem, former: Generator) -> float:
    """A slow follower rises ahead of a pick-up while the former backs off, so the former alone must span the step."""
    has_slow = any(other.ramp_kw_per_min and other is not former for other in problem.generators)
    return former.p_max_kw - former.p_min_kw if has_slow else math.inf
