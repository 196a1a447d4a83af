"""How an imported network compares with OpenDSS's own solutions. Each note speaks only of what was compared."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from backfeed.grid.flow.result import Flow
from backfeed.grid.generation import usual_kva
from backfeed.grid.network import Network
from backfeed.grid.quantities import Array
from backfeed.grid.state import State, Switching
from backfeed.scenarios.importers.draft import Verdict
from backfeed.scenarios.importers.opendss.checks.solutions import Solutions, Volts
from backfeed.scenarios.model.fixed_output import with_fixed_output
from backfeed.scenarios.model.profiles import Profiles
from backfeed.scenarios.phrases import count_of, some

DEAD_PU, CLOSE_PU = 0.5, 1e-3
CLOSE_SHARE, DOUBTFUL_SHARE = 0.01, 0.05  # of a fault current
SLIGHT_SHARE = 0.1  # of a two-phase fault: an earth fault below this is returned by capacitance alone
FAULT_NAMES = "three-phase", "two-phase", "earth"


class Miss(NamedTuple):
    size: float
    bus: str
    detail: str = ""


def _flow(network: Network, acts: bool = True) -> Flow:
    from backfeed.grid.flow.solver import FlowSolver  # Numba is slow to import

    solver, state = FlowSolver(network), State(Switching.normal(network))
    return solver.solve(state) if acts else solver.solve_phases(state, network.arrays.load_kva, acts=False)


@dataclass(frozen=True)
class Comparison:
    theirs: Solutions
    base_kv: Mapping[str, float]  # of all the circuit's buses, with those that were left out
    changes: Iterable[str]  # what OpenDSS was not shown of the script
    profiles: Profiles | None
    shaped: Mapping[str, Mapping[str, Mapping[str, str]]]  # by "bus" or "name", and id: its columns of profiles

    def __call__(self, network: Network, with_faults: bool) -> Verdict:
        if left_out := some(self.changes):
            cause = f"it was not checked against OpenDSS, since what was left out may change the solution: {left_out}"
            return Verdict([cause], {})
        flow = _flow(with_fixed_output(network))
        if not flow.converged:
            return Verdict(["OpenDSS solves this circuit, but Backfeed finds no solution for it"], {})
        losses = f"losses are {flow.loss_kw:,.1f} kW against {self.theirs.loss_kw:,.1f}"
        if not network.phasing:
            return Verdict([f"{self._balanced_text(flow)}; {losses}"], {})
        miss = self._voltage_miss(flow, self.theirs.volts)
        timed = [self._timed_miss(network, *own) for own in self.theirs.timed_volts.items()]
        fault_miss = self._fault_miss(network) if with_faults else None
        is_doubtful = fault_miss and fault_miss.size > DOUBTFUL_SHARE
        doubts = {fault_miss.bus: fault_miss.detail} if fault_miss and is_doubtful else {}
        worst = max([miss, *timed])
        if worst.size > CLOSE_PU:
            size = (
                "with no solution in one of the two"
                if math.isinf(worst.size)
                else f"by up to {worst.size:.4f} pu at bus {worst.bus}"
            )
            text = f"this differs from OpenDSS's own solution{worst.detail}, {size}"
            text += f"; with no shapes, it is within {miss.size:.6f} pu" * (miss.size <= CLOSE_PU)
        else:
            text = f"every phase is within {worst.size:.6f} pu of OpenDSS's own power flow"
            text += f", and of that in {self.theirs.mode} mode at {count_of(len(timed), 'moment')}" * bool(timed)
        return Verdict([*([self._fault_text(fault_miss)] if fault_miss else ()), f"{text}; {losses}"], doubts)

    def _phasors_pu(self, volts: Volts, buses: Iterable[str]) -> Array:
        """NaN for a node that OpenDSS does not have."""
        rows = [[volts.get(f"{bus}.{k}", math.nan) / self.base_kv[bus] for k in (1, 2, 3)] for bus in buses]
        return np.array(rows, dtype=complex).reshape(-1, 3) * math.sqrt(3) / 1e3

    def _voltage_miss(self, flow: Flow, volts: Volts) -> Miss:
        """A node that is dead in one of the two counts, and so does a live bus that was left out."""
        network, ours = flow.network, flow.phase_v_pu
        assert flow.phases and network.points
        phasors = self._phasors_pu(volts, network.bus_index)
        theirs = np.abs(phasors)
        errors = np.where(np.isnan(ours), theirs * (theirs > DEAD_PU), np.abs(ours - theirs))
        # With no earth, only the voltages between phases mean anything.
        gaps = np.where(np.isnan(ours), np.nan, flow.phases.node_v_pu[flow.phases.phase_nodes] - phasors)
        floats = ~network.points.is_earthed & (np.isfinite(gaps).sum(axis=1) > 1)
        errors[floats] = np.abs(gaps - np.roll(gaps, 1, axis=1))[floats] / math.sqrt(3)
        left_out = [bus for bus in self.base_kv if bus not in network.bus_index]
        missing = np.abs(self._phasors_pu(volts, left_out))
        by_bus = np.nan_to_num(np.vstack([errors, missing * (missing > DEAD_PU)])).max(axis=1)
        return Miss(float(by_bus.max()), [*network.bus_index, *left_out][int(by_bus.argmax())])

    def _timed_miss(self, network: Network, time_min: float, volts: Volts | None) -> Miss:
        flow, detail = (
            _flow(self._at(network, time_min), acts=False),
            f" at hour {time_min / 60:g} of its {self.theirs.mode} mode",
        )
        miss = self._voltage_miss(flow, volts) if volts and flow.converged else Miss(math.inf, "")
        return miss._replace(detail=detail)

    def _at(self, network: Network, time_min: float) -> Network:
        """With the powers and source voltages that a run would have then."""
        profiles = self.profiles or Profiles()
        factors = {name: float(profiles.sample(name, np.array([time_min]))[0]) for name in profiles.names}
        buses = []
        for bus in network.buses:
            own = {column: factors[name] for column, name in self.shaped["bus"].get(bus.id, {}).items()}
            p, v = own.get("profile", 1), own.get("source_profile", 1)
            scaled = (
                replace(
                    bus, p_kw=bus.p_kw * p, q_kvar=bus.q_kvar * own.get("profile_q", p), source_v_pu=bus.source_v_pu * v
                )
                if own
                else bus
            )
            buses.append(scaled)
        outputs = {
            unit: usual_kva(unit, factors.get(self.shaped["name"].get(unit.name, {}).get("profile", ""), 1))
            for unit in network.generators
            if unit.p_kw is not None
        }
        return with_fixed_output(replace(network, buses=tuple(buses)), outputs)

    def _fault_miss(self, network: Network) -> Miss:
        from backfeed.grid.protection.currents.solver import FaultSolver

        levels, misses = FaultSolver(network, ()).levels(Switching.normal(network), (), is_weakest=True), [Miss(0, "")]
        for bus in self.theirs.faults_a.keys() & network.bus_index.keys():
            theirs_a = self.theirs.faults_a[bus]
            for name, ours, their_a in zip(FAULT_NAMES, levels, theirs_a, strict=True):
                our_a, slight_a = float(np.nan_to_num(ours[network.bus_index[bus]])), SLIGHT_SHARE * theirs_a[1]
                if our_a or their_a > slight_a:
                    detail = f"the {name} fault is {our_a:,.0f} A here and {their_a:,.0f} A in OpenDSS"
                    misses.append(Miss(abs(our_a - their_a) / max(their_a, our_a, slight_a / 10), bus, detail))
        return max(misses)

    def _fault_text(self, miss: Miss) -> str:
        if not self.theirs.faults_a:
            return "its fault currents were not checked against OpenDSS, which finds no solution with no load"
        if miss.size > CLOSE_SHARE:
            return f"its fault currents differ from OpenDSS's own: at bus {miss.bus} {miss.detail}"
        currents = f"the fault currents at {len(self.theirs.faults_a)} of its buses"
        return f"with no load or generation, {currents} are within {miss.size:.2%} of OpenDSS's own"

    def _balanced_text(self, flow: Flow) -> str:
        theirs = np.abs(self._phasors_pu(self.theirs.volts, flow.network.bus_index))
        theirs[theirs < DEAD_PU] = np.nan
        is_live = ~np.isnan(theirs).all(axis=1)
        theirs, ours = theirs[is_live], np.nan_to_num(flow.v_pu[is_live])
        mean, worst = np.abs(ours - np.nanmean(theirs, axis=1)), np.nanmax(np.abs(ours[:, None] - theirs))
        return (
            f"against OpenDSS's unbalanced solution, the balanced voltage is off by {mean.mean():.4f} pu on average "
            f"and {mean.max():.4f} at most from a bus's mean, and by {worst:.4f} at most from one phase"
        )
