"""Leaves out of a sequence whatever gains nothing."""

from __future__ import annotations

from collections.abc import Iterator

from backfeed.optimizer.problem.objective import meets
from backfeed.optimizer.search.engine import Search
from backfeed.optimizer.search.kernel.given import UNLIMITED_STEPS
from backfeed.optimizer.search.kernel.work import CUT
from backfeed.optimizer.search.sequence import Gene, Outcome

MOST_CHECKS = 200


def prune(search: Search, outcome: Outcome) -> Outcome:
    """Try it without each gene, the last first, and without each closing together with the cut that it undoes."""
    for gene in outcome.used[: -MOST_CHECKS - 1 : -1]:
        for left_out in ({gene}, {gene, Gene(CUT, gene.close)}):
            if left_out <= set(outcome.used):
                shorter = search.evaluate(own for own in outcome.used if own not in left_out)
                if not shorter.is_safe and any(own.wait > 0 for own in outcome.used):
                    shorter = search.evaluate(_no_sooner(outcome, left_out))
                if _is_as_good(shorter, outcome) or _ends_a_breach_sooner(search, shorter, outcome):
                    outcome = shorter
    return outcome


def _no_sooner(outcome: Outcome, left_out: set[Gene]) -> Iterator[Gene]:
    """The other genes, with each closing from the first wait on kept at its time, as a small tank may need."""
    has_waited = False
    for number, gene in enumerate(outcome.genes):
        has_waited |= gene.wait > 0
        if gene in outcome.used and gene not in left_out:
            yield gene._replace(wait=outcome.closing_ticks.get(number, gene.wait)) if has_waited else gene


def prune_detours(search: Search, genes: tuple[Gene, ...]) -> tuple[Gene, ...]:
    """Leave out each gene that the way back only undoes, together with its undoing."""
    with search.step_limit(UNLIMITED_STEPS):
        outcome = search.evaluate(genes)
        pairs = [{first, later} for first in genes for later in genes if later.close == first.open >= 0]
        for left_out in pairs[:MOST_CHECKS]:
            shorter = search.evaluate(own for own in outcome.used if own not in left_out)
            if _is_as_good(shorter, outcome) and (shorter.closed == outcome.closed).all():
                outcome = shorter
    return outcome.used


def _ends_a_breach_sooner(search: Search, shorter: Outcome, outcome: Outcome) -> bool:
    """Idle operations put a shedding off, and so save energy, but only by leaving a limit broken for longer."""
    keeps_as_much = not (outcome.served & ~shorter.served & (search.problem.objective.weight_kw > 0)).any()
    return shorter.is_safe and shorter.strain < outcome.strain and keeps_as_much


def _is_as_good(shorter: Outcome, outcome: Outcome) -> bool:
    is_no_worse = shorter.is_safe and shorter.strain <= outcome.strain and meets(shorter.lost_kwh, outcome.lost_kwh)
    return is_no_worse and len(shorter.operations) < len(outcome.operations)
