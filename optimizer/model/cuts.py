"""Takes into a model why the exact check has rejected its solution."""

from __future__ import annotations

import numpy as np

from backfeed.optimizer.model.algebra import Rows, Term, is_known, value_of
from backfeed.optimizer.model.restoration.flows.phases import PhaseFlows
from backfeed.optimizer.model.restoration.formulation import RestorationModel
from backfeed.optimizer.problem.answers import Flaw

MOST_MILD_CUTS = 3  # against one state, before it is banned


def cut_off(model: RestorationModel, flaw: Flaw) -> bool:
    """The mildest that is new: a smaller tank, a flow at that moment's load, more planes, or a ban on the state.

    False if nothing could be learnt.
    """
    if flaw.loop:
        return _ban_transfer(model, *flaw.loop)
    is_refined, level = model.flows.refine() > 0, model.problem.conditions.level_at(flaw.tick)
    state = flaw.stage, model.state(flaw.stage)[1].tobytes()
    model.rejections[state] += 1
    if model.rejections[state] > MOST_MILD_CUTS:
        return _ban_state(model, flaw)
    if flaw.empty_tank is not None:
        if is_ours := flaw.empty_tank in model.generators.nodes:
            model.generators.spare_fuel(flaw.empty_tank)
        return is_ours
    if flaw.goes_with_load and (flaw.stage, level) not in model.checked:
        model.constraint_power_flow(flaw.stage, level)
        return True
    if flaw.sag and isinstance(model.flows, PhaseFlows):
        model.flows.constraint_higher_voltage(flaw.stage, level, *flaw.sag)
    return (is_refined and flaw.goes_with_load) or _ban_state(model, flaw)


def _ban_transfer(model: RestorationModel, closing: int, opening: int) -> bool:
    steps = zip(model.switching.closings, model.switching.openings, strict=True)
    pairs = [closings.get(closing, 0) + openings.get(opening, 0) for closings, openings in steps]
    Rows(model.model, "rejected").add(*(pair <= 1 for pair in pairs))
    return any(value_of(pair) > 1.5 for pair in pairs)


def _ban_state(model: RestorationModel, flaw: Flaw) -> bool:
    """What one root feeds in that step, and anything more, unless a further unit runs:  sum Z - sum a <= count - 1"""
    problem, choices, available = model.problem, model.switching.choices, model.generators.available
    root = problem.layout.feeding(model.scope.fixed | model.state(flaw.stage)[1]).root
    is_there = root == flaw.root if flaw.root >= 0 else np.ones(len(root), dtype=bool)
    chosen = [k for k, own in choices[flaw.stage].items() if value_of(own) > 0.5 and is_there[model.arcs.all[k].head]]
    idle = [
        g for g, node in model.generators.nodes.items() if is_there[node] and value_of(available[g][flaw.stage]) < 0.5
    ]
    for s, step in enumerate(model.steps):
        if step.start_tick == model.steps[flaw.stage].start_tick or not flaw.goes_with_load:
            count: Term = sum(choices[s][k] for k in chosen) - sum(available[g][s] for g in idle)
            Rows(model.model, "rejected").add(is_known(count) or count <= len(chosen) - 1)
    return bool(chosen)
