"""How time and memory grow with the network and with the horizon. Each run has a process of its own."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import backfeed
from backfeed.grid.network import Network
from backfeed.optimizer.warm_up import warm_up
from backfeed.scenarios.model.scenario import Scenario
from benchmarks.common import markdown, reference_path


def growth() -> str:
    town, storm = (
        backfeed.load_scenario("town-substation"),
        backfeed.load_scenario(reference_path("scenarios", "reds10476-storm.yaml")),
    )
    series = (
        {
            "town-substation": town,
            "10 times the network": _with_copies(town, 10),
            "100 times the network": _with_copies(town, 100),
            "10 times the horizon": _stretched(town, 10),
            "100 times the horizon": _stretched(town, 100),
        },
        {"reds10476-storm": storm, "10 times its horizon": _stretched(storm, 10)},
    )
    rows = []
    for cases in series:
        first = None
        for name, scenario in cases.items():
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                seconds, megabytes = pool.submit(_measure, scenario).result()
            first = first or (seconds, megabytes)
            size = f"{len(scenario.network.buses):,}", round(scenario.horizon_min / scenario.interval_min)
            rows.append(
                (
                    name,
                    *size,
                    f"{seconds:.1f}",
                    f"{seconds / first[0]:.1f}",
                    round(megabytes),
                    f"{megabytes / first[1]:.1f}",
                )
            )
    return markdown(("Run", "Buses", "Intervals", "Seconds", "Ratio", "Peak MB", "Ratio"), rows)


def _measure(scenario: Scenario) -> tuple[float, float]:
    warm_up()
    started_s = time.perf_counter()
    backfeed.simulate(scenario)
    seconds = time.perf_counter() - started_s
    # Linux only. getrusage would give the parent's peak, which a new process inherits.
    return seconds, int(re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def _with_copies(scenario: Scenario, count: int) -> Scenario:
    buses, lines = list(scenario.network.buses), list(scenario.network.lines)
    for k in range(1, count):
        buses += [replace(bus, id=f"{k}/{bus.id}") for bus in scenario.network.buses]
        lines += [
            replace(line, id=f"{k}/{line.id}", from_bus=f"{k}/{line.from_bus}", to_bus=f"{k}/{line.to_bus}")
            for line in scenario.network.lines
        ]
    return replace(scenario, network=Network(tuple(buses), tuple(lines)))


def _stretched(scenario: Scenario, factor: int) -> Scenario:
    faults = tuple(replace(fault, repair_min=fault.repair_min * factor) for fault in scenario.faults)
    return replace(scenario, horizon_min=scenario.horizon_min * factor, faults=faults)
