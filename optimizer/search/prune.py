"""Leaves out of a sequence whatever gains nothing."""

from __future__ import annotations

from backfeed.optimizer.problem.objective import meets
from backfeed.optimizer.search.engine import Search
from backfeed.optimizer.search.kernel.work import CUT
from backfeed.optimizer.search.sequence import Gene, Outcome

MOST_CHECKS = 200


def prune(search: Search, outcome: Outcome) -> Outcome:
    """Try it without each gene, the last first, and without each closing together with the cut that it undoes."""
    for gene in outcome.used[: -MOST_CHECKS - 1 : -1]:
        for left_out in ({gene}, {gene, Gene(CUT, gene.close)}):
            if left_out <= set(outcome.used):
                shorter = search.evaluate(own for own in outcome.used if own not in left_out)
                is_as_good = (
                    shorter.is_safe and shorter.strain <= outcome.strain and meets(shorter.lost_kwh, outcome.lost_kwh)
                )
                if is_as_good and len(shorter.operations) < len(outcome.operations):
                    outcome = shorter
    return outcome
