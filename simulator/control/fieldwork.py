"""Has each crew do what the plan says, in turn."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

from simpy.events import ProcessGenerator

from backfeed.grid.state import Operation
from backfeed.optimizer.plan import CrewJob
from backfeed.simulator.timing import Bell, Moment, Phase
from backfeed.simulator.world.crews import Crews
from backfeed.simulator.world.errands import Errand
from backfeed.simulator.world.world import World


class Fieldwork:
    def __init__(self, world: World, crews: Crews) -> None:
        self.world, self.crews = world, crews
        self._queues: list[deque[CrewJob]] = [deque() for _ in crews.teams]
        self._bells = [Bell(world.env) for _ in crews.teams]
        crews.follow_a_plan = True
        for number in range(len(crews.teams)):
            world.env.process(self._serve(number))

    @property
    def jobs(self) -> tuple[CrewJob, ...]:
        """Those that no crew has begun."""
        return tuple(sorted((job for queue in self._queues for job in queue), key=lambda job: job.start_tick))

    def follow(self, jobs: Sequence[CrewJob]) -> None:
        """A crew that is at work on a switch goes on with it, if that is still its first job."""
        for queue in self._queues:
            queue.clear()
        for job in jobs:
            self._queues[job.crew].append(job)
        for number, (team, queue) in enumerate(zip(self.crews.teams, self._queues, strict=True)):
            if team.switch and queue and queue[0].task == team.switch:
                queue.popleft()
            elif team.switch:
                self.crews.release(team.switch)
            self._bells[number].ring()

    def send_first_to(self, operation: Operation) -> None:
        """The crew that can be at that switch soonest. All other switching is called off."""
        crews, now, bus = self.crews, self.world.now, self.world.scenario.site_of(operation.element, operation.id)
        team = min(
            (own for own in crews.teams if "switch" in own.skills),
            key=lambda own: crews.arrival_tick(own, bus) + max(own.free_tick - now, 0) * bool(own.errand),
        )
        kept = (job for job in self.jobs if not isinstance(job.task, Operation))
        self.follow([CrewJob(team.number, now, bus, operation), *kept])

    def _serve(self, number: int) -> ProcessGenerator:
        world, crews, team, queue = self.world, self.crews, self.crews.teams[number], self._queues[number]
        while True:
            yield Moment(world.env, world.now, Phase.CHECK)  # by then any new plan has been made
            job, replanned = queue[0] if queue else None, self._bells[number].rung
            if job is None:
                yield replanned
            elif team not in crews.idle.items:
                yield team.freed.rung
            elif (duty_tick := crews.duty_tick(team, job.bus)) > world.now:
                # Until then, a new plan can send it elsewhere.
                yield Moment(world.env, duty_tick, Phase.REPAIR) | replanned
            elif team.bus != job.bus:
                yield from crews.travel(team, job.bus)
                if not queue or queue[0].start_tick > world.now or crews.duty_tick(team) > world.now:
                    crews.wait(team)
            elif job.start_tick > world.now:
                yield Moment(world.env, job.start_tick, Phase.REPAIR) | replanned
            elif isinstance(job.task, Operation):
                queue.popleft()
                crews.send_to_switch(team, job.task)
            elif (
                job.task
                and not job.clears
                and world.scenario.crew_work.isolate_first
                and world.isolating_openings(job.task)
            ):
                yield world.changed.rung | replanned
            elif errand := self._errand(queue.popleft()):
                crews.send(team, errand)
                if job.start_tick < world.now and crews.duty.has_rests:  # it may no longer finish before it has to stop
                    world.call_for_plan("a late crew")

    def _errand(self, job: CrewJob) -> Errand | None:
        if job.task:
            waiting = (own for own in self.crews.repairs if bool(own.clear_ticks) == job.clears)
            return next((own for own in waiting if own.fault.site == job.task), None)
        return next((own for own in self.crews.patrols if own.number == job.patrol), None)
