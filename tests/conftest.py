import subprocess
import sys

import pytest

from backfeed.optimizer.budget import Budget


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
