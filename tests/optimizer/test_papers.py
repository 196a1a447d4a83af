"""The papers' recomputed values. The slow cases are in benchmarks/papers/tables.py."""

import pytest

import backfeed
from backfeed.optimizer.reconfiguration.solving import spanning_tree_start
from backfeed.scenarios.files.cases import CaseOptions, make_case
from benchmarks.papers import cases
from support.reference import reference_path


def feeder(name):
    return backfeed.load_network(name if name == "baranwu33" else reference_path("feeders", name))


@pytest.mark.parametrize(("name", "open_lines", "max_a", "expected"), cases.YUN)
def test_yuns_convergence_table(name, open_lines, max_a, expected):
    answer = cases.run_yun(feeder(name), open_lines, max_a)
    assert [row["loss_kw"] for row in answer.iterations] == pytest.approx([row[0] for row in expected], abs=0.01)
    for row, (_, *errors) in zip(answer.iterations, expected, strict=True):
        assert [row["error_p_pct"], row["error_q_pct"]] == pytest.approx(errors, rel=0.01, abs=0.001)


def test_yuns_single_solve_stays_coarse():
    (row,) = cases.run_yun(feeder("baranwu33"), "7 9 14 32 37", 250, segments=100, renewals=0).iterations
    assert row["error_p_pct"] > 0.1


def test_the_linear_current_flow_of_the_33_bus_feeder():
    answer = backfeed.flow("baranwu33", model="lcf", z_share=0.5)
    assert (answer.loss_kw, answer.v_min_pu) == (pytest.approx(166.17, abs=0.005), pytest.approx(0.92206, abs=5e-6))
    assert answer.v_error_pu < 0.00013


@pytest.mark.parametrize(
    ("name", "open_lines"),
    [("baranwu33", "7 10 14 28 32"), ("civanlar16", "7 8 16"), ("tpc84", "7 33 39 42 63 72 82 84 86 88 89 90 92")],
)
def test_ahmadis_warm_starts(name, open_lines):
    assert spanning_tree_start(make_case(feeder(name), CaseOptions(z_share=0.5))) == set(open_lines.split())


@pytest.mark.parametrize(("name", "model"), [("civanlar16", "lcf"), ("civanlar16", "lcf-miqcp"), ("baranwu33", "lcf")])
def test_ahmadis_optima(name, model):
    answer = backfeed.reconfigure(feeder(name), model=model, time_limit_s=120)
    assert answer.loss_kw == pytest.approx(next(row[2] for row in cases.AHMADI if row[0] == name), abs=0.005)
    assert name != "baranwu33" or answer.model_loss_kw == pytest.approx(122.26, abs=0.02)


@pytest.mark.parametrize("case", cases.QIAO)
def test_qiaos_seven_cases(case):
    answer = cases.run_qiao(feeder("civanlar16"), case)
    if case.operations is None:
        assert answer.status == "infeasible"
    else:
        assert (answer.operations, " ".join(answer.open_lines) in case.optima) == (case.operations, True)
    assert not case.heavy or answer.v_min_pu == pytest.approx(0.875, abs=5e-4)


@pytest.mark.parametrize(("name", "scale", "expected"), cases.YANG_ERRORS)
def test_yangs_error_table(name, scale, expected):
    assert cases.yang_errors_pct(feeder(name), scale) == pytest.approx(expected, abs=6e-4)


@pytest.mark.parametrize(("number", "model"), [(4, "modified"), (6, "modified"), (5, "modified-miqp")])
def test_yangs_scenarios_in_his_model(number, model):
    case = cases.YANG[number - 1]
    answer = cases.run_yang(case, model)
    assert answer.open_lines == case.open_lines.split()
    assert answer.model_value == pytest.approx(case.recomputed, rel=3e-4)


@pytest.mark.parametrize("case", cases.YANG)
def test_the_default_finds_yangs_open_lines(case, no_clock, monkeypatch):
    monkeypatch.setattr("backfeed.optimizer.reconfiguration.methods.LINES_PER_S", 0)  # the search alone
    assert (
        cases.run_yang(case, "exchange", time_limit_s=1 if case.objective != "voltage" else 10).open_lines
        == case.open_lines.split()
    )
