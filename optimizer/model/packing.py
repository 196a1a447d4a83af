"""The set-packing MILP that joins the best feeders of several plans.

    maximise  sum of w[k] x[k];    for each thing that is claimed, the sum of x[k] over its claimants <= 1

It goes straight to HiGHS, since loading Pyomo would take longer than all the solves of a plan.
"""

from __future__ import annotations

from collections.abc import Iterator

import highspy
import numpy as np

from backfeed.grid.quantities import Array

ANSWERS = 3  # the worths are estimates, so the runners-up are of use too
MOST_NODES = 200


def best_packings(worth: Array, claims: Array) -> Iterator[list[int]]:
    """`claims` has a row of truth values for each candidate. Gives the numbers of those chosen."""
    highs, count = highspy.Highs(), len(worth)
    for name, value in {"output_flag": False, "mip_rel_gap": 0.0, "mip_max_nodes": MOST_NODES}.items():
        highs.setOptionValue(name, value)
    everyone = np.arange(count, dtype=np.int32)
    highs.addVars(count, np.zeros(count), np.ones(count))
    highs.changeColsCost(count, everyone, -worth / max(np.abs(worth).max(), 1e-9) * 1e4)
    highs.changeColsIntegrality(count, everyone, np.ones(count, dtype=np.uint8))

    def limit(members: Array, most: int) -> None:
        highs.addRow(-highspy.kHighsInf, most, int(members.sum()), everyone[members], np.ones(members.sum()))

    shared = claims[:, claims.sum(axis=0) > 1].T
    for members in {own.tobytes(): own for own in shared}.values():
        limit(members, 1)
    for _ in range(ANSWERS):
        highs.run()
        solution = highs.getSolution()
        if not solution.value_valid or not (chosen := np.array(solution.col_value) > 0.5).any():
            return
        yield everyone[chosen].tolist()
        limit(chosen, int(chosen.sum()) - 1)
