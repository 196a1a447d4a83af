"""Copies a problem into the memory that the compiled player works in."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from backfeed.grid.checks.switching import buses_with_plant
from backfeed.grid.clock import NEVER, TICKS_PER_HOUR, ticks
from backfeed.grid.compiled.structs import Structs
from backfeed.grid.loads import SETTLED_AFTER
from backfeed.grid.phases.nodes import LIVE
from backfeed.grid.quantities import BASE_KVA, Array
from backfeed.optimizer.play.flow_space import area_controls, hold_edges, make_flow_space
from backfeed.optimizer.play.kernel.given import (
    Arc,
    Area,
    Cold,
    Edge,
    Forecast,
    Interval,
    Node,
    Repair,
    Root,
    Rules,
    Times,
    Weights,
)
from backfeed.optimizer.play.kernel.timing.overloads import SPAN_TICKS, add_span
from backfeed.optimizer.play.kernel.work import (
    Account,
    Booking,
    Checking,
    Clock,
    CrewPlace,
    Damaged,
    Effort,
    FeederState,
    NodeColdState,
    NotedOutput,
    Position,
    RepairTimes,
    Reservation,
    Scene,
    Score,
    Timetable,
    Work,
    WorstBreach,
)
from backfeed.optimizer.play.machines import make_machines, make_running
from backfeed.optimizer.problem.layout import FORMER, HOLD
from backfeed.optimizer.problem.problem import Problem
from backfeed.optimizer.problem.staff import skill_for

PASSING_STRAIN = 10
CALENDAR_ROWS = 8  # for each crew and operator


def job_capacity(problem: Problem) -> int:
    return 2 * int(np.count_nonzero(problem.switches.exists)) + 16


def make_work(problem: Problem) -> tuple[Work, Scene]:
    """The work, and the scene from which every sequence starts."""
    keys = np.random.default_rng(0)
    area, root_keys = _area(problem, _keys(keys, len(problem.edges))), _keys(keys, problem.layout.root_count)
    machines, tanks = make_machines(problem, _keys(keys, len(problem.generators)))
    start, forecast, window = _start(problem, area, root_keys), _forecast(problem, keys), problem.window
    most_operations = 4 * job_capacity(problem)
    most_solved = (_load_changes(problem) + len(machines) + most_operations) * (1 + 2 * problem.has_emergency)
    work = Work(
        area=area,
        forecast=forecast,
        machines=machines,
        tanks=tanks,
        times=Times.new(
            now=window.now_tick,
            hold=window.hold_tick,
            end=window.end_tick,
            interval_ticks=window.interval_ticks,
            first_interval=window.first_interval,
        ),
        rules=_rules(problem),
        cold=_cold(problem),
        weights=_weights(problem),
        now=Scene(*(table.copy() for table in start)),  # type: ignore[arg-type]
        cuts=np.zeros(len(problem.edges), dtype=np.int8),
        moved=np.zeros(len(problem.nodes) + 3 * len(start.served), dtype=np.int32),
        seen=np.zeros(len(problem.nodes), dtype=np.int64),
        timetable=Timetable.new(),
        operations=Booking.table(most_operations),
        set_points=NotedOutput.table(len(machines) * most_solved),
        checking=Checking.new(checks_each_pick_up=len(start.cold_states) > 0),
        score=Score.new(),
        worst=WorstBreach.new(),
        accounts=Account.table(len(area.roots) + len(machines), price=excess_price(problem)),
        space=make_flow_space(problem, len(area.controls), tank_count=int(np.count_nonzero(machines["tank"] >= 0))),
        effort=Effort.new(),
    )
    return work, start


def excess_price(problem: Problem) -> float:
    """The weighted kWh that a typical load of 1 pu would lose if it were shed."""
    return float(np.median(_priorities(problem)) * BASE_KVA * max(_outage_hours(problem), 1e-3))


def _keys(source: np.random.Generator, count: int) -> Array:
    return source.integers(1, 2**63 - 1, size=count, dtype=np.int64)


def _area(problem: Problem, edge_keys: Array) -> Area:
    nodes, edges, switches, graph = problem.nodes, problem.edges, problem.switches, problem.graph
    roots, forms = Root.table(problem.layout.root_count, former=-1), edges.kind == FORMER
    roots["former"][edges.a[forms]] = edges.index[forms]
    controls, has_plant = area_controls(problem), buses_with_plant(problem.network, problem.scenario.generators)
    return Area(
        nodes=Node.table(
            len(nodes),
            load=nodes.load_pu,
            load_i=nodes.load_i_pu,
            load_z=nodes.load_z_pu,
            generation=nodes.generation_pu,
            shunt=nodes.shunt_pu,
            weight_kw=problem.objective.weight_kw,
            hours=problem.objective.hours,
            v_set=nodes.v_set_pu,
            hold_tick=problem.node_hold_ticks,
            angle=nodes.angle,
            profile=nodes.profile,
            profile_q=nodes.profile_q,
            needs=nodes.needs,
            gives=nodes.is_root * (paths.own[nodes.bus] | LIVE) if (paths := problem.network.paths) else 0,
            is_load=nodes.is_load,
            damage=problem.damage.any_node_row,
            is_idle=_idle_nodes(problem),
            draws=(nodes.load_pu != 0) | (has_plant[nodes.bus] & ~nodes.is_load),
            was_dark=~problem.was_served,
        ),
        edges=Edge.table(
            len(edges),
            z=edges.z_pu,
            ratio=edges.ratio,
            shift=edges.shift,
            from_weight=edges.from_weight,
            ticks=switches.ticks,
            crew_ticks=switches.crew_ticks,
            work_ticks=switches.work_ticks,
            locked_until_tick=switches.locked_until_tick,
            emergency_ticks=problem.emergency_ticks,
            key=edge_keys,
            site=switches.site,
            a=edges.a,
            b=edges.b,
            former=np.where(forms, edges.index, -1),
            hold_edge=hold_edges(problem),
            is_breaker=edges.is_leaf,
            is_hold=edges.kind == HOLD,
            was_closed=edges.was_closed,
            normally_closed=edges.normally_closed,
            damage=problem.damage.any_edge_row,
            is_disconnector=switches.is_disconnector,
        ),
        first_arc=graph.first_arc,
        arcs=Arc.table(
            len(graph.arc_edge),
            edge=graph.arc_edge,
            far=graph.arc_far,
            carries=problem.layout.arc_carries,
            is_near_damage=(problem.damage.any_edge_row[graph.arc_edge] >= 0)
            | (problem.damage.any_node_row[graph.arc_far] >= 0),
            key=edge_keys[graph.arc_edge],
        ),
        roots=roots,
        travel_ticks=switches.travel.table,
        places=switches.travel.places,
        first_rest=problem.conditions.duty.first_rest,
        rests=problem.conditions.duty.rests,
        site_calendars=switches.site_calendars,
        repairs=_repairs(problem),
        isolating=np.array([edge for own in problem.damage.isolating for edge in own], dtype=np.int64),
        controls=controls,
        control_keys=_keys(np.random.default_rng(1), len(controls)),
    )


def _idle_nodes(problem: Problem) -> Array:
    nodes, customers = problem.nodes, problem.network.arrays.customers
    is_idle = (nodes.load_pu == 0) & (nodes.generation_pu == 0) & (customers[nodes.bus] == 0)
    is_idle[problem.generator_nodes] = False
    return is_idle


def _start(problem: Problem, area: Area, root_keys: Array) -> Scene:
    snapshot, edges, switches, feeding = problem.snapshot, problem.edges, problem.switches, problem.start
    is_fed, bus, cold_state = feeding.edge >= 0, problem.nodes.bus, snapshot.cold_state
    np.bitwise_xor.at(root_keys, feeding.root[is_fed], area.edges["key"][feeding.edge[is_fed]])
    undo_ticks = (switches.ticks.clip(0) + switches.crew_ticks)[edges.was_closed != edges.normally_closed].sum()
    cold_states, warm_tick, operators = NodeColdState.table(0), 0, problem.scenario.operators
    is_shared = bool(snapshot.crews) or operators > 1
    if cold_state and (cold := cold_state.cold_load):
        cold_states = NodeColdState.table(len(bus), since_tick=cold_state.since_tick[bus], extra=cold_state.extra[bus])
        warm_tick = cold_state.since_tick.max() + ticks(SETTLED_AFTER * cold.decay_min + cold.step_min)
    return Scene(
        clock=Clock.table(1, tick=snapshot.tick, floor_tick=snapshot.tick, undo_ticks=undo_ticks, warm_tick=warm_tick),
        positions=Position.table(len(bus), root=feeding.root, parent=feeding.parent, up=feeding.edge, job=-1),
        closed=edges.was_closed.copy(),
        feeders=FeederState.table(
            len(root_keys), key=root_keys, since_tick=snapshot.tick, hold_tick=problem.feeder_hold_ticks
        ),
        running=make_running(problem),
        crews=_crews(problem),
        damage=Damaged.table(problem.damage.row_count, fault_count=problem.damage.fault_counts),
        repairs=_repair_times(problem),
        calendar=Reservation.table(CALENDAR_ROWS * (len(snapshot.crews) + operators) * is_shared),
        changed_ticks=np.zeros(len(bus) if snapshot.crews else 0, dtype=np.int64),
        operated_ticks=np.zeros(len(edges) * bool((switches.site >= 0).any()), np.int64),
        easing_ticks=np.full(len(problem.easings), NEVER),
        cold_states=cold_states,
        overloads=_overloads(problem),
        taps=area.controls["start"].astype(np.int64),
        served=problem.was_served.copy() if problem.network.phasing else np.zeros(0, dtype=bool),
    )


def _overloads(problem: Problem) -> Array:
    table = np.zeros((len(problem.edges) * problem.has_emergency, SPAN_TICKS), dtype=np.int64)
    for (element, name), spans in problem.snapshot.overloads:
        if (edge := problem.layout.edge_of("line" if element == "line" else "source", name)) is not None:
            for span in zip(spans[::2], spans[1::2], strict=True):
                add_span(table[edge], *span)
    return table.ravel()


def _repairs(problem: Problem) -> Structs[Repair]:
    faults, damage = problem.snapshot.faults, problem.damage
    repairs = Repair.table(len(damage.rows), site=-1, block_damage=damage.rows[:, 0], edge_damage=damage.rows[:, 1])
    repairs["is_derating"][len(faults) : damage.first_work] = True
    ends = np.cumsum([0, *map(len, damage.isolating)])
    repairs["first_switch"], repairs["end_switch"] = ends[:-1], ends[1:]
    for number, fault in enumerate(faults):
        if fault.work_ticks is not None:
            repairs[number].skill, repairs[number].is_survey = skill_for(fault), fault.is_survey
            repairs[number].site = problem.switches.site_of_bus[fault.work_bus(problem.scenario)]
    for count, numbers in enumerate(problem.easings, 1):
        repairs["eases"][list(numbers)] = count
    return repairs


def _repair_times(problem: Problem) -> Structs[RepairTimes]:
    snapshot = problem.snapshot
    end_ticks = snapshot.repair_ticks + [NEVER] * len(snapshot.work)
    times = RepairTimes.table(len(end_ticks), end_tick=end_ticks, crew=-1)
    for own, job in zip(times[problem.damage.first_work :], snapshot.work, strict=True):
        own.start_tick, own.ready_tick, own.work_ticks = NEVER, job.due_tick, job.work_ticks
    at_work = {crew.repair: number for number, crew in enumerate(snapshot.crews)}
    for own, fault in zip(times, snapshot.faults, strict=False):
        if fault.work_ticks is None:
            own.crew = at_work.get(fault.site, -1)
        else:
            own.start_tick, own.end_tick, own.ready_tick = NEVER, NEVER, fault.ready_tick
            own.clear_ticks, own.work_ticks = fault.clear_ticks, fault.work_ticks
    return times


def _crews(problem: Problem) -> Structs[CrewPlace]:
    states, staff = problem.snapshot.crews, problem.staff
    has_to_wait = [own.is_in_stint or tick > own.free_tick for own, tick in zip(states, staff.free_ticks, strict=True)]
    switching = problem.snapshot.switching
    is_due = (own.switch and switching.after(own.switch) != switching for own in states)
    ready_edges = (
        problem.edge_of(own.switch) if own.switch and due else None for own, due in zip(states, is_due, strict=True)
    )
    return CrewPlace.table(
        len(states),
        free_tick=staff.free_ticks,
        stint_tick=staff.free_ticks * np.array(has_to_wait, dtype=bool),
        calendar=staff.calendars,
        skills=staff.skills,
        site=[problem.switches.site_of_bus[own.bus] for own in states],
        ready_edge=[-1 if edge is None else edge for edge in ready_edges],
        ready_tick=[own.switch_tick for own in states],
        is_busy=[bool(own.repair or own.is_patrolling) for own in states],
    )


def _forecast(problem: Problem, keys: np.random.Generator) -> Forecast:
    window, nodes = problem.window, problem.nodes
    levels, level_at = np.unique(window.levels, return_inverse=True)
    distinct, rows = problem.limit_rows
    # A quick check looks only at the peak of demand; the full check adds any other interval that matters.
    held = window.factors[: window.interval_at(window.hold_tick) + 1]
    peak, count = int(np.argmax(held @ np.bincount(nodes.profile, nodes.load_pu.real, held.shape[1]))), len(level_at)
    return Forecast(
        intervals=Interval.table(
            count,
            limits=rows,
            key=_keys(keys, len(levels))[level_at],
            next_peak=np.where(np.arange(count) < peak, peak, count),
        ),
        factors=np.ascontiguousarray(window.factors),
        hours_before=np.ascontiguousarray(window.hours_before),
        v_limits=np.array([np.column_stack([own.v_low_pu, own.v_high_pu]) for own in distinct]),
        i_limits=np.array([own.current_pu for own in distinct]),
        allowance=np.zeros((problem.layout.root_count, count)),
    )


def _load_changes(problem: Problem) -> int:
    """The most moments at which the load can change."""
    window, cold = problem.window, problem.scenario.cold_load
    return len(window.levels) + ((window.end_tick - window.now_tick) // ticks(cold.step_min) + 1 if cold else 0)


def _rules(problem: Problem) -> Rules:
    snapshot, edge = problem.snapshot, problem.edge_under_way
    after = [own.operation for before, own in pairwise(snapshot.pending) if before == snapshot.under_way]
    following = problem.edge_of(after[0]) if after else None
    normal_rows = len(problem.limit_rows[0]) // (1 + problem.has_emergency)
    return Rules.new(
        max_steps=problem.max_steps,
        operators=problem.scenario.operators,
        limit_rows=normal_rows // (len(problem.easings) + 1),
        emergency_rows=normal_rows * problem.has_emergency,
        under_way_edge=-1 if edge is None else edge,
        under_way_tick=snapshot.under_way.tick if snapshot.under_way else 0,
        next_edge=-1 if following is None else following,
        transfer_ticks=ticks(problem.scenario.operate_min.transfer_min),
        breaks_first=problem.settings.transfer == "open",
        makes_room=problem.settings.make_room,
        may_shed=problem.may_shed,
        has_rings=problem.layout.ring_count > 0,
        has_holds=(problem.edges.kind == HOLD).any(),
        is_live_outside=(problem.layout.topology.live & (problem.layout.node_of_bus < 0)).any(),
        is_returning=snapshot.after_repair,
    )


def _cold(problem: Problem) -> Cold:
    if not (cold := problem.scenario.cold_load):
        return Cold.new()
    return Cold.new(
        peak_extra=cold.peak_factor - 1,
        rise_ticks=ticks(cold.rise_min),
        decay_ticks=ticks(cold.decay_min),
        step_ticks=ticks(cold.step_min),
    )


def _priorities(problem: Problem) -> Array:
    weight_kw = problem.objective.weight_kw
    loaded = weight_kw > 0
    return weight_kw[loaded] / problem.nodes.load_pu.real[loaded] / BASE_KVA if loaded.any() else np.ones(1)


def _outage_hours(problem: Problem) -> float:
    return (problem.window.repaired_tick - problem.window.now_tick) / TICKS_PER_HOUR


def _weights(problem: Problem) -> Weights:
    stake_kwh, priorities, hours = problem.objective.stake_kwh, _priorities(problem), _outage_hours(problem)
    shed = 4 * priorities.max() / priorities.min()
    strain = 1e3 * (1 + shed) * (1 + stake_kwh.sum()) / max(hours, 1e-3)
    return Weights.new(
        dark_kwh=stake_kwh[~problem.was_served].sum(),
        operation_kwh=problem.settings.kwh_per_operation,
        undo_kwh=problem.settings.kwh_per_operation * problem.window.has_repair_in_sight,
        shed=shed,
        strain=strain,
        # Dear enough to shed rather than wait for a manual switch, but not rather than make a remote transfer.
        passing_strain=min(PASSING_STRAIN * (1 + shed) * priorities.max() * BASE_KVA / strain, 1),
        fuel_hours=max(hours / 2, 1e-3),
    )
