"""Orders what happens at the same tick."""

from enum import IntEnum

import simpy


class Phase(IntEnum):
    """SimPy's own priorities are 0 and 1, so wake-ups and interrupts come before any of these."""

    REPAIR = 2
    FAULT = 3
    GENERATOR = 4
    TRAINEE = 5
    PLAN = 6
    OPERATE = 7
    CHECK = 8


class Moment(simpy.Event):
    """Happens at a tick, in its phase."""

    def __init__(self, env: simpy.Environment, tick: int, phase: Phase) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, simpy.events.EventPriority(phase), tick - env.now)


class Bell:
    """Wakes whoever waits on it. Ringing with nobody waiting does nothing."""

    def __init__(self, env: simpy.Environment) -> None:
        self.env = env
        self.rung = env.event()

    def ring(self) -> None:
        rung, self.rung = self.rung, self.env.event()
        rung.succeed()
