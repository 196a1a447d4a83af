"""The papers' test cases and reference values, shared by the benchmarks and the tests.

*Printed* values are the papers'. *Recomputed* ones were worked out on the same feeders by other programs, mostly by
enumerating every tree.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import backfeed
from backfeed.grid.flow.linear import estimate
from backfeed.grid.network import Network
from backfeed.grid.state import Switching
from backfeed.scenarios.files.cases import CaseOptions, make_case
from backfeed.scenarios.model.scenario import Compensator, Limits, Scenario

# Yun, recomputed: feeder, open lines, rating in A, then loss in kW and the two error indices in % at each solve.
YUN = [
    ("baranwu33", "33 34 35 36 37", 250, [(204.00, 102, 279), (186.74, 0.288, 0.721), (186.46, 0.014, 0.033)]),
    ("baranwu33", "7 9 14 32 37", 250, [(151.00, 128, 319), (132.32, 0.383, 0.686), (132.09, 0.019, 0.032)]),
    (
        "tpc84",
        "7 13 34 39 42 55 62 72 83 86 89 90 92",
        500,
        [(477.02, 246, 592), (448.20, 0.609, 0.812), (447.59, 0.025, 0.031)],
    ),
]

# Ahmadi and Marti: feeder, printed loss in kW, recomputed loss of the same lines, printed MILP and MIQCP seconds.
AHMADI = [
    ("civanlar16", 468.3, 466.13, "not given"),
    ("baranwu33", 139.5, 139.55, "0.15 / 35.2"),
    ("zhang119", 869.7, 869.73, "2.8 / 1009"),
    ("mantovani136", 280.2, 280.19, "5.6 / 1785"),
]


class QiaoCase(NamedTuple):
    line_caps_pu: tuple[float, float]
    source_p_pu: tuple[float, ...]
    source_q_pu: tuple[float, ...]
    operations: int | None
    optima: list[str]
    heavy: bool = False


QIAO = [
    QiaoCase((0.2, 0.11), (0.07225, 0.2718, 0.0918), (0.04335, 0.1566, 0.063), 2, ["4 14 15", "2 15 16", "3 14 15"]),
    QiaoCase((0.2, 0.11), (0.07225, 0.2718, 0.06), (0.04335, 0.1566, 0.063), 2, ["2 15 16"]),
    QiaoCase((0.2, 0.11), (0.01, 0.21, 0.087), (0.03, 0.121, 0.056), None, []),
    QiaoCase((0.9, 0.5), (0.71, 0.5, 0.7), (0.5, 0.3, 0.5), 2, ["2 15 16"], heavy=True),
    QiaoCase((0.2, 0.11), (0.045, 0.19, 0.07), (0.03, 0.105, 0.048), 4, ["2 4 15"]),
    QiaoCase((0.21, 0.15), (0.01, 0.21, 0.087), (0.03, 0.121, 0.056), 4, ["1 3 15"]),
    QiaoCase((0.2, 0.11), (0.045, 0.172, 0.08), (0.025, 0.102, 0.057), 6, ["2 4 7"]),
]
QIAO_MVAR = (1.6, 1.5, 0.8, 1.2, 2.7, 3, 0.9, 0.1, 2, 0.9, 0.7, 0.9, 1)  # at buses 4 to 16, without the capacitors

# Yang, recomputed: feeder, load, then mean and largest error in % of modified V, P and Q and of simplified V.
YANG_ERRORS = [
    ("baranwu33", 1.0, [0.0083, 0.0140, 0.118, 0.559, 0.351, 1.236, 0.170, 0.247]),
    ("baranwu33", 2.1, [0.213, 0.397, 0.615, 2.359, 1.170, 3.766, 1.088, 1.681]),
    ("baranwu33", 2.5, [0.497, 0.938, 1.060, 3.562, 1.790, 5.218, 1.835, 2.912]),
    ("khodr141", 1.0, [0.0018, 0.0025, 0.024, 0.471, 0.044, 0.407, 0.130, 0.179]),
    ("khodr141", 2.6, [0.240, 0.471, 0.135, 1.664, 0.318, 3.175, 1.358, 2.054]),
    ("khodr141", 3.0, [0.501, 0.993, 0.233, 2.873, 0.457, 4.701, 2.088, 3.261]),
]


class YangCase(NamedTuple):
    objective: str
    generation: int
    open_lines: str
    printed: float
    recomputed: float


YANG = [
    YangCase("loss", 1, "7 9 14 32 37", 125.36, 125.23),
    YangCase("loss", 2, "6 8 14 35 37", 81.92, 81.80),
    YangCase("loss", 3, "7 10 14 34 37", 53.58, 53.44),
    YangCase("cost", 1, "8 33 34 36 37", 4.53, 4.527),
    YangCase("cost", 2, "33 34 35 36 37", 3.04, 3.036),
    YangCase("cost", 3, "33 34 35 36 37", 2.15, 2.148),
    YangCase("voltage", 1, "7 9 14 32 37", 1.86, 1.864),
    YangCase("voltage", 2, "4 10 14 28 32", 1.46, 1.456),
    YangCase("voltage", 3, "4 8 14 27 32", 1.22, 1.221),
]


def run_yun(network: Network, open_lines: str, max_a: float, **options: Any) -> backfeed.Reconfiguration:
    lines = (replace(k, normally_open=k.id in open_lines.split(), switch="none", max_a=max_a) for k in network.lines)
    return backfeed.reconfigure(replace(network, lines=tuple(lines)), model="piecewise", **options)


def run_qiao(civanlar16: Network, case: QiaoCase, model: str = "linear") -> backfeed.Reconfiguration:
    buses = []
    for bus in civanlar16.buses:
        scale = 10 if case.heavy and int(bus.id) not in range(8, 13) else 1
        q_kvar = 0 if bus.source else QIAO_MVAR[int(bus.id) - 4] * 1e3
        buses.append(replace(bus, p_kw=bus.p_kw * scale, q_kvar=q_kvar * scale))
    return backfeed.reconfigure(
        replace(civanlar16, buses=tuple(buses)),
        objective="switching",
        model=model,
        source_v_pu=1.1,
        v_min_pu=0.9,
        v_max_pu=1.1,
        line_max_kw=case.line_caps_pu[0] * 1e5,
        line_max_kvar=case.line_caps_pu[1] * 1e5,
        source_max_kw={str(k): cap * 1e5 for k, cap in enumerate(case.source_p_pu, 1)},
        source_max_kvar={str(k): cap * 1e5 for k, cap in enumerate(case.source_q_pu, 1)},
    )


def yang_errors_pct(network: Network, load_scale: float) -> list[float]:
    case = make_case(network, CaseOptions(source_v_pu=1.05, load_scale=load_scale))
    state = case.state(Switching.normal(network))
    exact = case.solver.solve(state)
    v_pu, sent_kva = exact.v_pu, exact.sent_kva
    modified, simplified = (estimate(model, case.solver, state) for model in ("modified", "linear"))
    buses, lines = ~network.arrays.is_source, np.abs(sent_kva) > 1e-6
    pairs = (
        (modified.v_pu[buses], v_pu[buses]),
        (modified.sent_kva.real[lines], sent_kva.real[lines]),
        (modified.sent_kva.imag[lines], sent_kva.imag[lines]),
        (simplified.v_pu[buses], v_pu[buses]),
    )
    return [float(summary(100 * np.abs(own / exact - 1))) for own, exact in pairs for summary in (np.mean, np.max)]


def run_yang(case: YangCase, model: str, time_limit_s: float = 120) -> backfeed.Reconfiguration:
    """The compensator has 250 kvar each way. The paper prints 500, but its results come from 250."""
    network = backfeed.load_network("baranwu33")
    fixed = {1: {}, 2: {"10": (800, 500)}, 3: {"16": (500, 250), "30": (500, 250)}}[case.generation]
    buses = (replace(b, gen_kw=fixed[b.id][0], gen_kvar=fixed[b.id][1]) if b.id in fixed else b for b in network.buses)
    compensator = Compensator(name="SVC", bus="22", q_min_kvar=-250, q_max_kvar=250).as_generator()
    scenario = Scenario(
        network=replace(network, buses=tuple(buses)),
        horizon_min=60,
        limits=Limits(v_min_pu=0.8, v_max_pu=1.1),
        generators=(compensator,) * (case.generation == 3),
    )
    scale = 1.5 if case.objective == "voltage" else 1.0
    return backfeed.reconfigure(
        scenario, objective=case.objective, model=model, source_v_pu=1.05, load_scale=scale, time_limit_s=time_limit_s
    )
