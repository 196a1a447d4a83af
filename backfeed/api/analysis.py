"""A network at one moment: its power flow, its best open points, and what a limited supply should carry."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np

from backfeed.grid.checks.breach import describe
from backfeed.grid.checks.safety import worst_breaches
from backfeed.grid.flow.result import HUNTS, Flow
from backfeed.grid.loads import consumption_kw
from backfeed.grid.phases.nodes import phases_in
from backfeed.optimizer.budget import Budget
from backfeed.scenarios.files.cases import CaseOptions, NetworkLike, make_case
from backfeed.scenarios.formats.validation import options
from backfeed.scenarios.problems import Findings, Place


@dataclass(frozen=True, kw_only=True)
class _Answer:
    model: str
    loss_kw: float | None  # None where the power flow has no solution
    v_min_pu: float | None
    violations: list[str]
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with --json."""
        return asdict(self)


@dataclass(frozen=True, kw_only=True)
class PowerFlow(_Answer):
    """`loss_kw` and the voltages are the model's; the `exact_` figures are beside them for comparison."""

    converged: bool
    exact_loss_kw: float | None
    exact_v_min_pu: float | None
    v_error_pu: float | None
    v_pu: dict[str, float | None]  # with phases, their mean
    v_node_pu: dict[str, float | None] = field(default_factory=dict)  # by bus and phase, such as "671.2"
    v_between_pu: dict[str, float | None] = field(default_factory=dict)  # such as "671.1.2", over the bus's base_kv
    taps: dict[str, int] = field(default_factory=dict)  # by regulator or tap changer
    v_min_at: str | None = None  # with phases: the bus and the phase


@dataclass(frozen=True, kw_only=True)
class Reconfiguration(_Answer):
    """Figures are from the exact power flow unless their name starts with `model_`."""

    objective: str
    status: str
    open_lines: list[str]
    operations: int
    value: float | None
    initial_loss_kw: float | None
    gap: float | None
    gap_model: str | None
    model_value: float | None
    model_loss_kw: float | None
    compensators_kvar: dict[str, float]
    sequence: list[dict[str, str]]
    iterations: list[dict[str, Any]]
    solve_s: float


@dataclass(frozen=True, kw_only=True)
class PickUp(_Answer):
    """Figures are from the exact power flow unless their name starts with `model_`."""

    status: str
    served: list[str]
    shed: list[str]
    served_kw: float
    weighted_kw: float
    supply_kw: float | None
    supply_kvar: float | None
    open_lines: list[str]
    open_loads: list[str]
    model_bound_kw: float | None
    model_loss_kw: float
    model_v_min_pu: float | None
    generators: dict[str, dict[str, Any]]
    iterations: list[dict[str, Any]]
    solve_s: float


@dataclass(frozen=True, slots=True)
class _FlowOptions:
    model: Literal["distflow", "linear", "modified", "lcf"]


_ZI_NOTE = "the model takes each load as half impedance and half current; the exact figures are for constant power"


def flow(
    network: NetworkLike,
    *,
    model: str = "distflow",
    source_v_pu: float | None = None,
    load_scale: float = 1.0,
    z_share: float | None = None,
    at_min: float | None = None,
    balanced: bool = False,
) -> PowerFlow:
    """One power flow of a network, a scenario or the path of either."""
    given = locals()
    options(_FlowOptions, model=model)
    case = make_case(network, options(CaseOptions, **given), is_radial=model != "distflow")
    topology, load_kva = case.topology(), case.network.arrays.load_kva
    state = case.state(topology.switching)
    exact = case.solver.solve(state)
    own: Any = exact
    modelled = case.with_zi_loads() if model == "lcf" else case
    if model != "distflow" and topology.live.any():
        from backfeed.grid.flow.linear import estimate  # SciPy is slow to import

        own = estimate(model, modelled.solver, state)
    envelope = case.envelope.eased_to(exact) if case.may_ease else case.envelope
    standing = describe(worst_breaches(exact, case.envelope)) if case.may_ease and exact.converged else []
    dark_kw = float(load_kva.real[topology.unserved].sum())
    faults = ", ".join(map(str, case.faults))
    outage = [f"the faults on {faults} leave {dark_kw:,.0f} kW dark; no switching is assumed"] * bool(faults)
    return PowerFlow(
        model=model,
        converged=exact.converged,
        loss_kw=_number(own.loss_kw),
        v_min_pu=_least(exact.v_least_pu if own is exact else own.v_pu),
        exact_loss_kw=_number(exact.loss_kw),
        exact_v_min_pu=_least(exact.v_least_pu),
        v_error_pu=_number(np.fmax.reduce(np.abs(own.v_pu - exact.v_pu))),
        v_pu={bus.id: _number(v) for bus, v in zip(case.network.buses, own.v_pu.tolist(), strict=True)},
        v_node_pu=_node_voltages(exact),
        v_between_pu=_between_voltages(exact),
        taps=exact.taps if own is exact else {},
        v_min_at=f"bus {exact.lowest.bus}, phase {exact.lowest.phase}" if exact.lowest.phase else None,
        violations=describe(worst_breaches(exact, envelope)),
        notes=[f"in the normal state, {text}" for text in standing]
        + [*case.network.warnings, *outage]
        + [_ZI_NOTE] * (modelled is not case)
        + [f"{element} {name} {HUNTS}" for element, name in exact.hunting],
    )


def reconfigure(
    network: NetworkLike,
    *,
    objective: str = "loss",
    model: str = "exchange",
    time_limit_s: float = 15.0,
    seed: int = 0,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    source_v_pu: float | None = None,
    load_scale: float = 1.0,
    z_share: float | None = None,
    at_min: float | None = None,
    energy_price: float = 30.0,
    switch_cost: float = 0.2,
    source_max_kw: Mapping[str, float] | None = None,
    source_max_kvar: Mapping[str, float] | None = None,
    line_max_kw: float | None = None,
    line_max_kvar: float | None = None,
    segments: int | None = None,
    renewals: int | None = None,
    balanced: bool = False,
) -> Reconfiguration:
    """The best open points, and a safe order of switching that leads to them."""
    given = locals()
    from backfeed.optimizer.reconfiguration.judge import Goal
    from backfeed.optimizer.reconfiguration.methods import Method, choose_open_points
    from backfeed.optimizer.reconfiguration.order import as_steps, switching_order
    from backfeed.optimizer.reconfiguration.shuffle import warm_up

    goal, method, case = (
        options(Goal, **given),
        options(Method, **given),
        make_case(network, options(CaseOptions, **given), is_radial=True),
    )
    case = case.without_disconnectors()
    findings, sources = Findings(), [bus.id for bus in case.network.buses if bus.source]
    for name in sorted({*goal.source_max_kw, *goal.source_max_kvar} - set(sources)):
        findings.unknown(
            Place("option source_max_kw or source_max_kvar"),
            "source",
            name,
            sources,
            f"The sources are {', '.join(sources)}.",
        )
    if case.faults:
        findings.add(Place("option at_min"), "a fault is active then", "Use 'run' or 'pickup' for a faulted network.")
    if (model, objective) == ("piecewise", "voltage"):
        findings.add(Place("option model"), "the piecewise model has no voltage objective", "Use modified or lcf.")
    findings.raise_any()
    warm_up()
    budget = Budget(method.time_limit_s, 0)
    choice = choose_open_points(case, goal, method, budget)
    verdict, order = choice.verdict, switching_order(choice.judge, choice.verdict)
    gap, (model_value, model_loss_kw) = (
        choice.findings.gap(verdict.open_lines),
        choice.findings.values.get(verdict.open_lines, (None, None)),
    )
    failed = model != "exchange" and choice.findings.best is None
    notes = ["limits that the present state breaks were eased to what it has now"] * choice.is_eased
    notes += [_ZI_NOTE] * (model.startswith("lcf") and case.with_zi_loads() is not case)
    notes += ["the model gave no answer, so the open points stay as they are"] * failed
    on_the_way = [
        f"after opening line {s.opening}, {text}" for s in order if not s.is_safe for text in describe(s.after.breaches)
    ]
    is_infeasible = choice.findings.infeasible if failed else model == "exchange" and bool(verdict.breaches)
    return Reconfiguration(
        model=model,
        objective=objective,
        status=_status(is_infeasible, budget, gap is not None and gap <= 5e-4),
        open_lines=[line.id for line in case.network.lines if line.id in verdict.open_lines],
        operations=verdict.operations,
        value=_number(verdict.value),
        loss_kw=_number(verdict.flow.loss_kw),
        v_min_pu=_least(verdict.flow.v_pu),
        initial_loss_kw=_number(choice.judge(case.network.ties).flow.loss_kw),
        gap=gap,
        gap_model=None if gap is None else choice.model,
        model_value=model_value,
        model_loss_kw=model_loss_kw if goal.per_kw else None,  # else nothing holds the model's losses down
        compensators_kvar={unit.name: verdict.var_kva.get(unit.name, 0j).imag for unit in case.compensators},
        sequence=as_steps(order),
        iterations=[dict(row) for row in choice.findings.iterations],
        violations=describe(verdict.breaches) + on_the_way,
        notes=[*case.network.warnings, *notes],
        solve_s=round(budget.elapsed_s, 3),
    )


def pickup(
    network: NetworkLike,
    *,
    max_kw: float | None = None,
    max_kvar: float | None = None,
    model: str = "checked",
    structure: str = "network",
    time_limit_s: float = 15.0,
    v_min_pu: float | None = None,
    v_max_pu: float | None = None,
    source_v_pu: float | None = None,
    load_scale: float = 1.0,
    at_min: float | None = None,
    segments: int | None = None,
    renewals: int | None = None,
    balanced: bool = False,
) -> PickUp:
    """The loads of most weight that the supply can carry within the limits."""
    given = locals()
    from backfeed.optimizer.pickup.islands import IslandPickUp
    from backfeed.optimizer.pickup.on_tree import Request, TreePickUp

    request, case = options(Request, **given), make_case(network, options(CaseOptions, **given), is_radial=True)
    budget = Budget(request.time_limit_s, 0)
    chosen = (IslandPickUp if model == "piecewise" else TreePickUp)(case, request, budget).solve()
    buses, arrays, switching = case.network.buses, case.network.arrays, chosen.flow.topology.switching
    served, load_kw = chosen.flow.topology.served, consumption_kw(arrays.load_kva)
    weighted_kw = float(load_kw * arrays.priority @ served)
    is_proved = chosen.bound_kw is not None and weighted_kw >= chosen.bound_kw * (1 - 1e-5)
    return PickUp(
        model=model,
        status=_status(not chosen.is_feasible, budget, is_proved),
        served=[bus.id for bus, on in zip(buses, served, strict=True) if on and bus.has_load],
        shed=[bus.id for bus, on in zip(buses, served, strict=True) if not on and bus.has_load],
        served_kw=float(load_kw @ served),
        weighted_kw=weighted_kw,
        supply_kw=_number(chosen.supply_kva.real),
        supply_kvar=_number(chosen.supply_kva.imag),
        loss_kw=_number(chosen.flow.loss_kw),
        v_min_pu=_least(chosen.flow.v_pu),
        open_lines=[line.id for line in case.network.lines if line.id in switching.open_lines],
        open_loads=[bus.id for bus in buses if bus.id in switching.open_loads],
        model_bound_kw=None if chosen.bound_kw is None else abs(chosen.bound_kw),
        model_loss_kw=chosen.model_loss_kw,
        model_v_min_pu=chosen.model_v_min_pu,
        generators={
            n: {"p_kw": s.real, "q_kvar": s.imag, "forms_island": n in chosen.islands}
            for n, s in chosen.output_kva.items()
        },
        iterations=[dict(row) for row in chosen.iterations],
        violations=describe(chosen.breaches),
        notes=list(case.network.warnings),
        solve_s=round(budget.elapsed_s, 3),
    )


def _node_voltages(solved: Flow) -> dict[str, float | None]:
    if not (paths := solved.network.paths):
        return {}
    rows = zip(solved.network.buses, paths.own.tolist(), solved.phase_v_pu.tolist(), strict=True)
    return {f"{bus.id}.{phase}": _number(v_pu[phase - 1]) for bus, own, v_pu in rows for phase in phases_in(own)}


def _between_voltages(solved: Flow) -> dict[str, float | None]:
    if not (paths := solved.network.paths):
        return {}
    rows = zip(solved.network.buses, paths.own.tolist(), solved.between_v_pu.tolist(), strict=True)
    pairs = [(a, a % 3 + 1, 1 << (a - 1) | 1 << a % 3) for a in (1, 2, 3)]
    return {
        f"{bus.id}.{a}.{b}": _number(v[a - 1]) for bus, own, v in rows for a, b, both in pairs if own & both == both
    }


def _status(is_infeasible: bool, budget: Budget, is_proved: bool) -> str:
    if is_infeasible:
        return "infeasible"
    return "optimal_in_model" if is_proved else "time_limit" if budget.cut_in else "feasible"


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _least(values: Any) -> float | None:
    return _number(np.fmin.reduce(values))
