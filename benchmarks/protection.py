"""What fault currents cost: for a whole feeder, and inside the planner."""

import time

import backfeed
from backfeed.scenarios.model.protection import without_protection
from benchmarks.common import markdown, reference_path


def fault_speed() -> str:
    backfeed.faults("town")  # which loads the compiled code
    network = backfeed.load_network(next(reference_path("opendss", "9500-Node").glob("Master*")))
    started_s = time.perf_counter()
    backfeed.faults(network)
    rows = [("All faults at all buses of IEEE 9500, once it is loaded", f"{time.perf_counter() - started_s:.2f} s")]
    for name in ("town-substation", "town-storm"):
        scenario = backfeed.load_scenario(name)
        plain_s, checked_s = (
            sum(plan["solve_s"] for plan in backfeed.simulate(own).summary["plans"])
            for own in (without_protection(scenario), scenario)
        )
        rows.append((f"Planning `{name}`, over the same with no protection data", f"{checked_s / plain_s:.2f}"))
    return markdown(("What", "Time"), rows)
