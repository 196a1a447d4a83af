"""Contingency studies of published grids, each state played again on the pandapower net itself."""

import copy
import re

import pandapower as pp
import pandapower.networks as pn
import pytest
import simbench

import backfeed
from support.random_cases import seeds
from support.replay import spans

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

IS_SWEEP = len(seeds(1)) > 1
GRIDS = ["mv_oberrhein", "1-MV-rural--0-sw"]
GRIDS += [f"1-MV-{kind}" for kind in ("semiurb--0-sw", "urban--0-sw", "comm--0-sw", "rural--2-no_sw") if IS_SWEEP]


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


def grid(name):
    net = pn.mv_oberrhein() if name == "mv_oberrhein" else simbench.get_simbench_net(name)
    net.pop("profiles", None)
    return net


@pytest.mark.parametrize("name", GRIDS)
def test_each_state_that_is_called_safe_is_safe_in_pandapower(name, tmp_path):
    net = grid(name)
    pp.to_json(net, str(tmp_path / "net.json"))
    elements = [*(f"trafo{index}" for index in net.trafo.index), *map(str, net.line.index[:: 1 if IS_SWEEP else 45])]
    (tmp_path / "s.yaml").write_text(
        f"format: 1\nnetwork: net.json\nstudy: {{kind: contingency, plan_work_s: 0.2, elements: {elements}}}\n"
    )
    study = backfeed.study(backfeed.load_scenario(tmp_path / "s.yaml"), tmp_path / "out", workers=1)
    assert len(study.runs) >= len(elements) and study.runs.operations.sum() > len(elements)
    for run_id in study.runs.id:
        (result,) = study.open_run(run_id)
        assert not list(disagreements(net, result)), run_id
    if name == "1-MV-rural--0-sw":  # its two transformers are in parallel
        assert list(study.runs.ens_kwh[study.runs.id.str.contains("trafo")]) == [0, 0]
