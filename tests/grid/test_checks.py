import pytest

from backfeed.grid.checks.envelope import Envelope
from backfeed.grid.checks.safety import find_breaches, worst_breaches
from backfeed.grid.flow.solver import FlowSolver
from backfeed.grid.state import State, Switching
from support.sketch import rated, sketch


def test_every_breach_is_found_and_the_worst_of_a_kind_stands_for_the_rest():
    network = sketch("A-a a-b", {"b": 600}, {"A": {"source_max_kva": 500}}, A_a=rated(400), a_b=rated(300))
    flow, envelope = FlowSolver(network).solve(State(Switching.normal(network))), Envelope.rated(network, 0.95, 1.05)
    assert {breach.id: breach.excess for breach in find_breaches(flow, envelope)} == pytest.approx(
        {"A-a": 0.5, "a-b": 1, "A": 0.2}, abs=1e-4
    )
    assert [(breach.id, breach.worst_of) for breach in worst_breaches(flow, envelope)] == [("a-b", 2), ("A", 1)]
    assert find_breaches(flow, envelope.eased_to(flow)) == []
