"""Contingency studies of published grids, each state played again on the pandapower net itself."""

import pandapower as pp
import pandapower.networks as pn
import pytest
import simbench

import backfeed
from support.pandapower_replay import disagreements
from support.random_cases import seeds

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

IS_SWEEP = len(seeds(1)) > 1
GRIDS = ["mv_oberrhein", "1-MV-rural--0-sw"]
GRIDS += [f"1-MV-{kind}" for kind in ("semiurb--0-sw", "urban--0-sw", "comm--0-sw", "rural--2-no_sw") if IS_SWEEP]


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
