import pytest

import backfeed


@pytest.fixture(scope="session")
def hand6():
    return backfeed.simulate(backfeed.load_scenario("hand6"), method="search")
