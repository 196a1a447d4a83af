"""One driver for HiGHS and SCIP."""

from __future__ import annotations

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import pyomo.environ as pyo
from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

SolverName = Literal["highs", "scip"]
_INFEASIBLE = (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded)
Manner = Literal["usual", "brief", "eager"]
Start = list[tuple[Any, float]]  # integer variables, each with a value
# A node limit alone leaves the work at the root unbounded. A brief solve is for a bound, or has a good start at hand.
# An eager one goes straight to branching, which is quickest for a small tree.
_NO_SUB_MIPS = {
    "mip_heuristic_effort": 0.0,
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")},
}
_QUICK_SCIP = {
    "separating/maxroundsroot": 5,
    "presolving/maxrestarts": 0,
    "propagating/obbt/freq": -1,
    "branching/pscost/priority": 100_000,
    **{f"heuristics/{name}/freq": -1 for name in ("mpec", "multistart", "nlpdiving", "alns", "undercover", "rens")},
}
_DIVES = (
    "conflict",
    "farkas",
    "distribution",
    "frac",
    "guided",
    "linesearch",
    "pscost",
    "veclen",
    "objpscost",
    "rootsol",
)
_SCIP_HEURISTICS = "rins", "crossover", "gins", "feaspump", "locks", "clique", "vbounds", "adaptivediving"
_OPTIONS: dict[tuple[SolverName, Manner], dict[str, Any]] = {
    ("highs", "brief"): {**_NO_SUB_MIPS, "mip_pscost_minreliable": 2},
    ("highs", "eager"): {
        **_NO_SUB_MIPS,
        "mip_allow_restart": False,
        "mip_pscost_minreliable": 0,
        "mip_detect_symmetry": False,
        "mip_heuristic_run_feasibility_jump": False,
        "mip_allow_cut_separation_at_nodes": False,
        "mip_pool_soft_limit": 1,
    },
    ("scip", "brief"): _QUICK_SCIP,
    ("scip", "eager"): {  # it keeps its NLP solver, without which it can branch for ever to meet a cone
        **_QUICK_SCIP,
        "misc/usesymmetry": 0,
        "presolving/maxrounds": 3,
        "propagating/probing/maxprerounds": 0,
        "separating/maxroundsroot": 3,
        "separating/maxrounds": 1,
        "heuristics/completesol/maxunknownrate": 1.0,  # or a start with only the integers is passed over
        **{f"separating/{name}/freq": -1 for name in ("aggregation", "gomory", "zerohalf", "rlt", "minor", "mcf")},
        **{f"heuristics/{name}/freq": -1 for name in (*_SCIP_HEURISTICS, *(f"{own}diving" for own in _DIVES))},
    },
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Answer:
    """If there is an objective, the solution is loaded into the model. The bound is the model's own."""

    objective: float | None = None
    bound: float | None = None
    finished: bool = False
    infeasible: bool = False
    timed_out: bool = False


@contextmanager
def _heeding_ctrl_c() -> Iterator[None]:
    """HiGHS stops at a KeyboardInterrupt, but swallows it."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    raised: list[BaseException] = []

    def noting(number: int, frame: Any) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    signal.signal(signal.SIGINT, noting)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0] from None


@contextmanager
def _silenced() -> Iterator[None]:
    """Pyomo would send the log down a pipe. SCIP holds the GIL, so nothing would empty that, and it would hang."""
    usual, tee.OVERRIDE_CAPTURE_OUTPUT = tee.OVERRIDE_CAPTURE_OUTPUT, CaptureOutputMode.ENABLE_STREAM_CAPTURE
    try:
        with tee.capture_output(), tee.redirect_fd(1, synchronize=False), tee.redirect_fd(2, synchronize=False):
            yield
    finally:
        tee.OVERRIDE_CAPTURE_OUTPUT = usual


class Solver:
    """Solves one model again and again; HiGHS is then told only what has changed."""

    def __init__(self, name: SolverName, model: pyo.ConcreteModel, seed: int = 0, manner: Manner = "usual") -> None:
        self.name, self.model, self.seed, self.manner = name, model, seed, manner
        self._solver = SolverFactory("highs" if name == "highs" else "scip_direct")
        self._used_s = 0.0
        self.iterations = 0  # of HiGHS's simplex: a measure of work that does not depend on the machine
        # Pyomo warns of every solver status that it has no name for, such as a node limit.
        logging.getLogger("pyomo.contrib.solver").setLevel(logging.ERROR)

    def minimise(
        self,
        expression: Any,
        time_limit_s: float,
        *,
        gap: float = 1e-4,
        nodes: int | None = None,
        warm: bool = False,
    ) -> Answer:
        """`warm` starts from the integers' present values."""
        if time_limit_s <= 0:
            return Answer(timed_out=True)
        self.model.del_component("objective")
        self.model.objective = pyo.Objective(expr=expression)
        try:
            results = self._solve(time_limit_s, gap, nodes, warm, presolve=True)
        except Exception as error:
            if str(error).startswith("SCIP"):  # its numerical failures come as plain exceptions
                return Answer()
            raise
        if results.termination_condition in _INFEASIBLE and self.name == "highs":
            # Its presolve has called feasible models infeasible.
            time_limit_s = max(time_limit_s - results.timing_info.wall_time, 0.01)
            results = self._solve(time_limit_s, gap, nodes, warm, presolve=False)
        ending, objective = results.termination_condition, results.incumbent_objective
        if objective is not None and abs(objective) < 1e19 and results.solution_loader.get_number_of_solutions():
            for variable, value in results.solution_loader.get_vars().items():
                variable.set_value(round(value) if variable.is_integer() else value, skip_validation=True)
        else:
            objective = None
        bound = results.objective_bound
        return Answer(
            objective=objective,
            bound=bound if bound is not None and abs(bound) < 1e19 else None,
            finished=ending == TerminationCondition.convergenceCriteriaSatisfied,
            infeasible=ending in _INFEASIBLE,
            timed_out=ending == TerminationCondition.maxTimeLimit,
        )

    def _solve(self, time_limit_s: float, gap: float, nodes: int | None, warm: bool, presolve: bool) -> Any:
        options: dict[str, Any]
        if self.name == "highs":
            # HiGHS holds an LP, the one behind a warm start too, to the time of all its solves together.
            if self._used_s > time_limit_s / 2 and (warm or not self.integers()):
                self._solver, self._used_s = SolverFactory("highs"), 0.0
            options = {"mip_max_nodes": nodes or 2**31 - 1, "random_seed": self.seed}
            options["presolve"] = "choose" if presolve else "off"  # a reused HiGHS keeps its last options
        else:
            options = {"limits/totalnodes": nodes or -1, "randomization/randomseedshift": self.seed}
        options |= _OPTIONS.get((self.name, self.manner), {})
        with _heeding_ctrl_c(), _silenced():
            results = self._solver.solve(
                self.model,
                time_limit=time_limit_s,
                rel_gap=gap,
                solver_options=options,
                warmstart_discrete_vars=warm,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
            )
        if results.termination_condition == TerminationCondition.interrupted:  # SCIP takes the signal itself
            raise KeyboardInterrupt
        self._used_s += results.timing_info.wall_time
        self.iterations += getattr(results.extra_info, "simplex_iteration_count", 0)
        return results

    def integers(self) -> Start:
        """As they are loaded now."""
        return [(own, own.value) for own in self.model.component_data_objects(pyo.Var) if own.is_integer()]
