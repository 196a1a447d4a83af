"""Generators in the multi-step model: start-up, ratings and fuel."""

from __future__ import annotations

import cmath
import math

import pyomo.environ as pyo

from backfeed.grid.generation import first_output_tick
from backfeed.grid.quantities import BASE_KVA
from backfeed.optimizer.model.algebra import Columns, Rows, Term
from backfeed.optimizer.model.physics.cones import Cones
from backfeed.optimizer.model.steps import Steps

Outputs = dict[int, tuple[Term, Term]]


def add_generators(model: pyo.ConcreteModel, steps: Steps, cones: Cones) -> list[Outputs]:
    """Gives P and Q by period and generator.

    0 <= P <= Pmax a;    Qmin a <= Q <= Qmax a;    P^2 + Q^2 <= Smax^2;    sum P dt <= fuel    (26-28)
    """
    scope, problem = steps.scope, steps.problem
    rows, powers = Rows(model, "generators"), Columns(model, "output")
    outputs: list[Outputs] = [{} for _ in scope.periods]
    for g in scope.generators:
        generator, rating = problem.generators[g], problem.generators[g].rating_kva / BASE_KVA
        q_min, q_max = (limit / BASE_KVA for limit in generator.q_range_kvar)
        for t, period in enumerate(scope.periods):
            p_max, available = (
                problem.conditions.ceiling_kw(generator, period.level) / BASE_KVA,
                _availability(steps, g, t),
            )
            p, q = outputs[t][g] = powers.new(0, p_max), powers.new(q_min, q_max)
            rows.add(p <= p_max * available, q <= q_max * available, q >= q_min * available)
            if q_max > q_min:
                cones.add(p, q, 1, rating**2, (cmath.rect(rating, k * math.pi / 10) for k in range(-4, 5)))
        if math.isfinite(fuel_kwh := problem.fuel_limit_kwh(generator)):
            burnt = sum(output[g][0] * period.fuel_hours for output, period in zip(outputs, scope.periods, strict=True))
            rows.add(burnt <= fuel_kwh / BASE_KVA)
    return outputs


def _availability(steps: Steps, g: int, t: int) -> Term:
    """1 once the bus has been live for the start-up time (29). Buses stay live, so one earlier period tells."""
    problem, periods, generator = steps.problem, steps.scope.periods, steps.problem.generators[g]
    ready_ticks = [first_output_tick(generator, problem.state_of(generator), p.start_tick) for p in periods[: t + 1]]
    early_enough = [k for k, tick in enumerate(ready_ticks) if tick <= periods[t].start_tick]
    return steps.live[early_enough[-1]][problem.generator_nodes[g]] if early_enough else 0
