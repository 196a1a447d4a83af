"""Plays a run on the pandapower net that it was imported from, by that net's own switches."""

import copy
import re

import pandapower as pp

from support.replay import spans


def states(net, result):
    """For each state that lasts: when it begins, and the net solved in it. The same net comes each time."""
    net, events, dispatch = copy.deepcopy(net), result.events, result.dispatch
    moves = events[events.event.isin(["open", "close", "trip"]) & events.element.isin(["line", "source"])]
    for time_min in sorted({0.0, *moves.time_min, *dispatch.time_min}):
        for move in moves[moves.time_min == time_min].itertuples():
            _operate(net, result.scenario.network, move)
        for row in dispatch[dispatch.time_min == time_min].itertuples():
            table, index, part = re.fullmatch(r"(\D+)(\d+)(.*)", row.generator).groups()
            if table == "sgen" or part == ".output":
                sign = 1e-3 if table == "sgen" else -1e-3
                net[table].loc[int(index), ["p_mw", "q_mvar", "scaling"]] = sign * row.p_kw, sign * row.q_kvar, 1
            else:
                assert row.p_kw == 0
        if net.ext_grid.in_service.any():
            pp.runpp(net, numba=False, init="dc")
            yield time_min, net


def _operate(net, network, move):
    closes = move.event == "close"
    if move.element == "source":
        net.ext_grid.loc[net.ext_grid.bus == int(move.id), "in_service"] = closes
        return
    table, index = re.fullmatch(r"(\D*)(\d+)", move.id).groups()
    if table == "switch":
        net.switch.loc[int(index), "closed"] = closes
        return
    table, line = table or "line", network.line(move.id)
    ends = {"both": (line.from_bus, line.to_bus), "from": (line.from_bus,), "to": (line.to_bus,)}[line.switch_at]
    own = (net.switch.et == table[0]) & (net.switch.element == int(index)) & net.switch.bus.astype(str).isin(ends)
    if own.any():
        net.switch.loc[own, "closed"] = closes
    else:
        net[table].loc[int(index), "in_service"] = closes


def disagreements(net, result):
    """Where a state that the run calls safe breaks a limit in pandapower, or has other buses dark."""
    limits, normal = result.scenario.limits, copy.deepcopy(net)
    pp.runpp(normal, numba=False)
    violated_min = min(result.events.time_min[result.events.event == "violation"], default=float("inf"))
    dark_by_time = {span.start_min: set(map(str, net.bus.index)) - set(span.live) for span in spans(result)}
    for time_min, own in states(net, result):
        v_pu, usual_pu = own.res_bus.vm_pu, normal.res_bus.vm_pu
        if set(map(str, v_pu.index[v_pu.isna()])) != dark_by_time[time_min]:
            yield time_min, "other buses are dark"
        is_low = v_pu < (usual_pu - limits.margin_pu).clip(upper=limits.v_min_pu) - 1e-5
        is_high = v_pu > (usual_pu + limits.margin_pu).clip(lower=limits.v_max_pu) + 1e-5
        broken = {"voltage": is_low | is_high}
        for table in ("res_line", "res_trafo"):
            allowed_pct = (normal[table].loading_percent + limits.margin_pct).clip(lower=limits.max_loading_pct)
            broken[table] = own[table].loading_percent > allowed_pct + 0.01
        yield from ((time_min, kind) for kind, mask in broken.items() if mask.any() and time_min < violated_min)
