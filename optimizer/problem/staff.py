"""The crews as a plan finds them: what each can do, and when it is next on duty."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from backfeed.grid.quantities import Array
from backfeed.optimizer.plan import ActiveFault, Snapshot
from backfeed.optimizer.play.kernel.timing.spells import CLEARING, PATROLLING, REPAIRING, SWITCHING
from backfeed.scenarios.model.conditions import Conditions

BITS = {"switch": SWITCHING, "patrol": PATROLLING, "clear": CLEARING, "repair": REPAIRING}
EVERY_SKILL = sum(BITS.values())


class Staff(NamedTuple):
    """Arrays are by crew."""

    skills: Array
    calendars: Array
    free_ticks: Array  # when it is free and on duty
    is_plain: bool  # every crew can do anything at any time, and every job is done in one go

    @staticmethod
    def of(conditions: Conditions, snapshot: Snapshot) -> Staff:
        duty, count = conditions.duty, len(snapshot.crews)
        skills = np.array([sum({BITS[own] for own in crew.skills}) for crew in snapshot.crews], dtype=np.int64)
        free_ticks = [duty.spell(k, [crew.bus], crew.free_tick)[0] for k, crew in enumerate(snapshot.crews)]
        has_stints = any(fault.clear_ticks or fault.is_survey or fault.ready_tick for fault in snapshot.faults)
        is_plain = not (duty.has_rests or has_stints) and bool((skills == EVERY_SKILL).all())
        calendars = duty.of_crew[:count] if duty.has_rests else np.zeros(count, dtype=np.int64)
        return Staff(skills, calendars, np.array(free_ticks, dtype=np.int64), is_plain)

    @property
    def is_helper(self) -> Array:
        """It makes no repairs, so it never waits for another crew's work."""
        return self.skills & REPAIRING == 0


def skill_for(fault: ActiveFault) -> int:
    """For its patrol or, once it is located and cleared, for its repair."""
    return PATROLLING if fault.patrol_from else REPAIRING
