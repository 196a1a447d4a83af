import os
import shutil
import subprocess
import sys

import pytest
from playwright.sync_api import sync_playwright

import backfeed
from backfeed.grid.elements import Bus, Generator, Line
from backfeed.grid.network import Network
from backfeed.optimizer.budget import Budget
from backfeed.scenarios.model.scenario import Fault
from support.sketch import rated, scenario_of


@pytest.fixture
def no_clock(monkeypatch):
    """The usual amount of work, however slow the machine."""
    monkeypatch.setattr(Budget, "left_s", lambda budget, share=1.0: 600.0)


@pytest.fixture
def start(tmp_path):
    """Starts a module as a process of its own, which is killed after the test."""
    processes = []

    def run(module, *arguments, **options):
        processes.append(
            subprocess.Popen([sys.executable, "-m", module, *map(str, arguments)], cwd=tmp_path, **options)
        )
        return processes[-1]

    yield run
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture(scope="module")
def browser():
    path = shutil.which(os.environ.get("BACKFEED_CHROMIUM", "chromium"))
    if not path and "BACKFEED_CHROMIUM" not in os.environ:
        pytest.skip("there is no chromium on the PATH")
    assert path, "BACKFEED_CHROMIUM names no program"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture(scope="session")
def awkward():
    """A run whose every name would do harm if it were not kept as text."""
    bold, script, formula = "<b>x</b>", "</script><script>window.broken=1</script>", "=1+1"
    buses = [Bus(id=name, base_kv=11, source=True) for name in (bold, "<!--")]
    buses += [Bus(id=name, base_kv=11, p_kw=300) for name in (script, formula)]
    lines = [
        Line(id=script, from_bus=bold, to_bus=formula, r_ohm=0.1, x_ohm=0.1),
        Line(id=formula, from_bus=formula, to_bus=script, r_ohm=0.1, x_ohm=0.1),
        Line(id=bold, from_bus=script, to_bus="<!--", r_ohm=0.1, x_ohm=0.1, normally_open=True, **rated(400)),
    ]
    generator = Generator(name="_$\\a{$<b>x</b>", bus=script, p_max_kw=500, start_up_min=10, energy_kwh=900)
    scenario = scenario_of(Network(tuple(buses), tuple(lines)), Fault(line=script), generators=(generator,), name=bold)
    return backfeed.simulate(scenario, method="search")
