import pytest

from backfeed.optimizer.budget import Budget


@pytest.fixture
def no_clock(monkeypatch):
    """The usual amount of work, however slow the machine."""
    monkeypatch.setattr(Budget, "left_s", lambda budget, share=1.0: 600.0)
