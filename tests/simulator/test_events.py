import inspect
import re

import backfeed
from backfeed.scenarios.files.safety_rows import SAFETY_ACTIONS
from backfeed.scenarios.files.sheets import OTHER_EVENTS
from backfeed.simulator.events import kinds, wording
from support.reference import STORED


def test_every_kind_of_event_has_its_wording():
    source = inspect.getsource(wording)
    names = [name for name, kind in vars(kinds).items() if inspect.isclass(kind) and kinds.Event in kind.__bases__]
    assert names and [name for name in names if f"case kinds.{name}(" not in source] == []


def test_the_text_of_events_is_that_of_the_first_release():
    stored = backfeed.load_result(STORED / "result-format-1")
    proved = stored.events.replace({"detail": {"feasible$": "optimal"}}, regex=True)  # that release had no proof for it
    assert backfeed.simulate(stored.scenario, method="search").events.equals(proved)


def test_a_sheet_may_hold_any_event_that_a_run_writes():
    names = set(re.findall(r'(?:Words|_about)\(\s*"(\w+)"', inspect.getsource(wording)))
    assert "repair" in names and names <= {*OTHER_EVENTS, *SAFETY_ACTIONS}
