"""The rules that every run must keep, judged from its tables with none of Backfeed's own physics."""

import math
from collections import defaultdict

import pytest

from backfeed.grid.elements import Battery
from backfeed.scenarios.model.crews import Roads
from support.limits import assert_limits
from support.replay import demand_kva, factor, loop_count, spans, touched
from support.restoration import assert_no_easy_load_is_left


def drawn_kw(generator, p_kw):
    """From its tank or cells."""
    efficiency = getattr(generator, "efficiency", 1)
    return p_kw / efficiency if p_kw > 0 else p_kw * efficiency


def assert_tank(generator, drawn_kwh):
    if isinstance(generator, Battery):
        assert generator.soc_min - 1e-5 <= generator.soc - drawn_kwh / generator.energy_kwh <= 1 + 1e-5
    else:
        assert drawn_kwh <= (generator.energy_kwh or math.inf) + 1e-3


def assert_output(generator, power, share):
    least_kw = -generator.p_max_kw if isinstance(generator, Battery) else generator.p_min_kw
    assert least_kw - 0.02 <= power.real <= generator.p_max_kw * share + 0.02
    assert abs(power) <= (generator.s_max_kva or generator.p_max_kw) + 0.02


def assert_rules(result, is_hurried=False):
    states = list(spans(result))
    assert_switching(result, states)
    assert_generators(result, states)
    assert_accounts(result, states)
    assert_limits(result, states)
    if result.summary["plans"] and not is_hurried:
        assert_no_easy_load_is_left(result, states)


def assert_switching(result, states):
    """Operations take their time, no fault is fed, and supplied load is dropped only for a reason."""
    scenario, network = result.scenario, result.scenario.network
    served, free_at, spare_min, may_shed = set(network.bus_index), 0.0, 0.0, scenario.planner.transfer == "open"
    for span in states:
        for event in span.events[
            span.events.element.isin(span.opened) & span.events.event.isin(["open", "close"])
        ].itertuples():
            by_crew = scenario.crews and (
                scenario.needs_crew(event.element, event.id) or scenario.switch_surprise(event.id)
            )
            takes_min = 0 if by_crew else scenario.operation_min(event.element, event.id)
            assert (
                span.start_min >= free_at + takes_min - spare_min - 1e-6
            )  # a transfer's switches are readied together
            free_at, spare_min = span.start_min, max(span.start_min - free_at - takes_min, 0)
        assert loop_count(span.live) <= (scenario.planner.transfer == "closed")
        for fault in span.faults:
            assert fault.max_kva or fault.source in (None, *span.opened["source"])
            assert not touched(network, fault, span.opened["line"]) & set(span.live)
        may_shed |= "violation" in span.kinds
        has_reason = may_shed or {"fault", "reclose", "out_of_fuel", "empty", "break", "shed"} & span.kinds
        assert has_reason or not any(network.bus(bus).p_kw > 0 for bus in served - span.served)
        served = span.served
    assert not loop_count(states[-1].live) or scenario.horizon_min - free_at < 60, "a loop is left closed"


def assert_generators(result, states):
    """Each waits for its start-up, and keeps to its ratings, its fuel and its ramp."""
    scenario, has_violation = result.scenario, (result.events.event == "violation").any()
    live_since, tripped_min = dict.fromkeys(scenario.network.bus_index, -math.inf), {}
    burnt_kwh, last_change = defaultdict(float), {}
    for span in states:
        start = span.start_min
        live_since = {bus: live_since.get(bus, start) for bus in span.live}
        tripped_min |= dict.fromkeys(
            span.events.id[(span.events.event == "trip") & (span.events.element == "generator")], start
        )
        assert all(former.grid_forming for former in span.formers.values())
        for generator in scenario.generators:
            name, power = generator.name, span.output_kva.get(generator.name, 0j)
            if power:
                assert generator.bus in span.live
                started_min = tripped_min.get(name, -math.inf) if generator.grid_forming else live_since[generator.bus]
                assert started_min + generator.start_up_min <= start + 1e-6
                burnt_kwh[name] += drawn_kw(generator, power.real) * (span.end_min - start) / 60
                assert_tank(generator, burnt_kwh[name])
                if name not in span.formers or not has_violation:
                    assert_output(generator, power, factor(scenario, generator.profile, start))
            since_min, was_kw = last_change.get(name, (0, 0))
            if generator.ramp_kw_per_min and name not in span.formers:
                reach_kw = was_kw + generator.ramp_kw_per_min * min(start - since_min, 1)
                assert power.real <= max(reach_kw, generator.p_min_kw) + 1e-3
            if power.real != was_kw:
                last_change[name] = start, power.real


def assert_accounts(result, states):
    scenario, network, rows = result.scenario, result.scenario.network, result.intervals
    ens_kwh = weighted_kwh = 0.0
    for span in states:
        for bus, kva in demand_kva(scenario, network.bus_index.keys() - span.served, span.start_min).items():
            lost_kwh = max(kva.real, 0) * (span.end_min - span.start_min) / 60
            ens_kwh, weighted_kwh = ens_kwh + lost_kwh, weighted_kwh + lost_kwh * network.bus(bus).priority
    from_rows = ((rows.demand_kw - rows.served_kw) * (rows.end_min - rows.start_min)).sum() / 60
    assert [result.summary["ens_kwh"], result.loads.ens_kwh.sum(), from_rows] == pytest.approx([ens_kwh] * 3, abs=1e-6)
    assert result.summary["weighted_ens_kwh"] == pytest.approx(weighted_kwh, abs=1e-6)


def assert_no_crew_in_two_places(result):
    scenario = result.scenario
    roads = Roads(scenario.network, scenario.crew_work, scenario.trips)
    for crew in scenario.crews:
        bus, arrives_min, is_busy = crew.depot, 0, False
        for event in result.events[(result.events.element == "crew") & (result.events.id == crew.name)].itertuples():
            assert event.time_min >= arrives_min - 1e-5
            assert is_busy == (event.event == "free")
            is_busy = event.event in ("work", "patrol")
            if event.event == "travel":
                arrives_min = event.time_min + roads.travel_min(bus, event.detail.split()[-1])
            if event.event in ("travel", "free"):
                bus = event.detail.split()[-1]
