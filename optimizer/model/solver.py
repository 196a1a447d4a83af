"""One driver for HiGHS and SCIP."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import Any, Literal

import pyomo.environ as pyo
from pyomo.common.tee import capture_output
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

SolverName = Literal["highs", "scip"]
_INFEASIBLE = (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded)
# A node limit alone leaves the work at the root unbounded. With a good start at hand, little of it is needed.
_BRIEF: dict[str, dict[str, Any]] = {
    "highs": {
        "mip_heuristic_effort": 0.0,
        "mip_heuristic_run_rins": False,
        "mip_heuristic_run_rens": False,
        "mip_heuristic_run_root_reduced_cost": False,
        "mip_allow_restart": False,
        "mip_pscost_minreliable": 0,
    },
    "scip": {
        "separating/maxroundsroot": 5,
        "presolving/maxrestarts": 0,
        "propagating/obbt/freq": -1,
        "branching/pscost/priority": 100_000,
        **{f"heuristics/{name}/freq": -1 for name in ("mpec", "multistart", "nlpdiving", "rens", "alns", "undercover")},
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


class Solver:
    """Solves one model again and again; HiGHS is then told only what has changed."""

    def __init__(self, name: SolverName, model: pyo.ConcreteModel, seed: int = 0, brief: bool = False) -> None:
        self.name, self.model, self.seed, self.brief = name, model, seed, brief
        self._solver = SolverFactory("highs" if name == "highs" else "scip_direct")
        self._used_s = 0.0
        # Pyomo warns of every solver status that it has no name for, such as a node limit.
        logging.getLogger("pyomo.contrib.solver").setLevel(logging.ERROR)

    def minimise(
        self, expression: Any, time_limit_s: float, *, gap: float = 1e-4, nodes: int | None = None, warm: bool = False
    ) -> Answer:
        """`warm` starts from the present values of the integer variables."""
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
            if self._used_s > time_limit_s / 2 and (warm or not self._has_integers()):
                self._solver, self._used_s = SolverFactory("highs"), 0.0
            options = {"mip_max_nodes": nodes or 2**31 - 1, "random_seed": self.seed}
            options["presolve"] = "choose" if presolve else "off"  # a reused HiGHS keeps its last options
        else:
            options = {"limits/totalnodes": nodes or -1, "randomization/randomseedshift": self.seed}
        options |= _BRIEF[self.name] if self.brief else {}
        with capture_output(capture_fd=True):  # HiGHS prints while a changed model is passed to it
            results = self._solver.solve(
                self.model,
                time_limit=time_limit_s,
                rel_gap=gap,
                solver_options=options,
                warmstart_discrete_vars=warm,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
            )
        self._used_s += results.timing_info.wall_time
        return results

    def _has_integers(self) -> bool:
        return any(variable.is_integer() for variable in self.model.component_data_objects(pyo.Var))
