"""From a network or a scenario, and a command's options, to the case that it works on."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from annotated_types import Ge, Le

from backfeed.grid.checks.envelope import Envelope
from backfeed.grid.clock import ticks
from backfeed.grid.generation import within_rating
from backfeed.grid.network import Network
from backfeed.grid.phases.equivalent import EQUIVALENT_NOTE, balanced_equivalent
from backfeed.grid.quantities import Minutes, NonNegative, PerUnit
from backfeed.scenarios.files.made import checked_network, checked_scenario
from backfeed.scenarios.files.networks import is_scenario, load_network
from backfeed.scenarios.files.scenario_files import load_scenario
from backfeed.scenarios.model.case import Case
from backfeed.scenarios.model.conditions import Conditions
from backfeed.scenarios.model.fixed_output import with_fixed_output
from backfeed.scenarios.model.radial import radial_equivalent
from backfeed.scenarios.model.scenario import Limits, Scenario
from backfeed.scenarios.problems import Place

NetworkLike = Network | Scenario | str | os.PathLike[str] | Mapping[str, Any]  # the last is a pandapower net


@dataclass(frozen=True, slots=True, kw_only=True)
class CaseOptions:
    at_min: Minutes | None = None
    load_scale: NonNegative = 1.0
    source_v_pu: Annotated[float, Ge(0.5), Le(1.5)] | None = None
    z_share: Annotated[float, Ge(0), Le(1)] | None = None
    v_min_pu: PerUnit | None = None
    v_max_pu: PerUnit | None = None
    balanced: bool = False


def make_case(given: NetworkLike, options: CaseOptions, is_radial: bool = False) -> Case:
    """With `is_radial`, the case is on the network's radial equivalent, which is balanced too."""
    given = loaded(given, options.balanced or is_radial)
    if isinstance(given, Network):
        if options.at_min is not None:
            raise Place("option at_min").error("a network has no time", "Give a scenario, or leave this out.")
        case = Case(network=with_fixed_output(given), envelope=Envelope.rated(given, 0, math.inf))
        limits = 0.0, math.inf
    else:
        case, limits = _case_of(given, options.at_min), (given.limits.v_min_pu, given.limits.v_max_pu)
    v_min_pu = limits[0] if options.v_min_pu is None else options.v_min_pu
    v_max_pu = limits[1] if options.v_max_pu is None else options.v_max_pu
    if v_min_pu >= v_max_pu:
        raise Place("option v_min_pu").error(f"{v_min_pu:g} is not below the upper limit, {v_max_pu:g}", "Correct one.")
    network = replace(_adjusted(case.network, options), warnings=given.warnings)
    if is_radial:
        network = radial_equivalent(network)
        if lost := [str(own) for own in case.faults if own.id not in {**network.line_index, **network.bus_index}]:
            raise Place("option at_min").error(f"the radial equivalent has no {lost[0]}", "Use 'run' for that fault.")
        case = replace(case, generators=tuple(g for g in case.generators if g.bus in network.bus_index))
        case = replace(case, output_kva={g.name: case.output_kva[g.name] for g in case.generators if g.profile})
    may_ease = options.v_min_pu is None and options.v_max_pu is None and options.at_min is None
    others = given.limits if isinstance(given, Scenario) else Limits()
    envelope = Envelope.rated(network, v_min_pu, v_max_pu, others.max_loading_pct, case.generators, others.reach_factor)
    return replace(case, network=network, envelope=envelope, may_ease=may_ease)


def loaded(given: NetworkLike, balanced: bool) -> Network | Scenario:
    if not isinstance(given, Network | Scenario):
        is_file = not isinstance(given, Mapping) and is_scenario(Path(given))
        return load_scenario(given, balanced=balanced) if is_file else load_network(given, balanced=balanced)  # type: ignore[arg-type]
    given = checked_network(given) if isinstance(given, Network) else checked_scenario(given)
    network = given if isinstance(given, Network) else given.network
    if not (balanced and network.phasing):
        return given
    network, warnings = balanced_equivalent(network), (*given.warnings, EQUIVALENT_NOTE)
    return (
        replace(network, warnings=warnings)
        if isinstance(given, Network)
        else replace(given, network=network, warnings=warnings)
    )


def _case_of(scenario: Scenario, at_min: float | None) -> Case:
    """With no time given: nominal loads and normal outputs, no fault, and no other sun or wind."""
    network, envelope = scenario.network, Envelope.rated(scenario.network, 0, math.inf)
    if at_min is None:
        generators = tuple(g for g in scenario.generators if not g.profile and g.p_kw is None)
        network = with_fixed_output(replace(network, generators=scenario.generators))
        return Case(network=network, envelope=envelope, generators=generators)
    if at_min >= scenario.horizon_min:
        raise Place("option at_min").error(
            f"the scenario ends at minute {scenario.horizon_min:g}", "Give an earlier time."
        )
    if scenario.crews and any(fault.at_min < at_min for fault in scenario.faults):
        raise Place("option at_min").error("with crews, only a run tells which faults are left by then", "Use 'run'.")
    if math.isinf(scenario.horizon_min):
        scenario = replace(scenario, horizon_min=at_min + 1)
    conditions = Conditions(scenario)
    level = conditions.level_at(ticks(at_min))
    active = [
        fault
        for fault in scenario.faults
        if not fault.temporary
        and ticks(fault.at_min)
        <= ticks(at_min)
        < ticks(fault.repaired_at_min) + ticks(scenario.repair_delay_min(fault))
    ]
    derated = {fault.id: fault.max_kva for fault in active if fault.max_kva}
    buses = tuple(
        replace(bus, p_kw=load.real, q_kvar=load.imag, source_max_kva=derated.get(bus.id, bus.source_max_kva))
        for bus, load in zip(network.buses, conditions.demand_kva(level).tolist(), strict=True)
    )
    generators = tuple(
        replace(g, p_max_kw=float(conditions.ceiling_kw(g, level)), s_max_kva=g.rating_kva)
        for g in scenario.generators
        if g.p_kw is None
    )
    normal_kva = {scenario.generator(name): kva for name, kva in conditions.normal_output_kva(level).items()}
    return Case(
        network=with_fixed_output(replace(network, buses=buses), normal_kva),
        envelope=envelope,
        generators=generators,
        faults=tuple(fault.site for fault in active if not fault.max_kva),
        output_kva={g.name: within_rating(g, (0.0, g.p_max_kw), complex(g.p_max_kw)) for g in generators if g.profile},
    )


def _adjusted(network: Network, options: CaseOptions) -> Network:
    changes: dict[str, float | None] = {}
    if options.source_v_pu is not None:
        changes["source_v_pu"] = options.source_v_pu
    if options.z_share is not None:
        changes |= {"z_share": options.z_share, "i_share": 1 - options.z_share, "z_share_q": None, "i_share_q": None}
    if options.z_share is not None and (phasing := network.phasing):
        z, i = options.z_share, 1 - options.z_share
        loads = (
            replace(own, z_share=z, i_share=i, z_share_q=z, i_share_q=i) if own.kind == "load" else own
            for own in phasing.loads
        )
        network = replace(network, phasing=replace(phasing, loads=tuple(loads)))
    if not changes and options.load_scale == 1:
        return network
    scale = options.load_scale
    buses = (replace(b, p_kw=b.p_kw * scale, q_kvar=b.q_kvar * scale, **changes) for b in network.buses)  # type: ignore[arg-type]
    return replace(network, buses=tuple(buses))
