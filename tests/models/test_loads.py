"""Each load does what Annex E says once its clock is right. `scripts/soak` runs more seeds."""

import pytest

from tests.models.loads import Loads

# Each of these two meets a fast boot and a missed supersession. Choose anew if the steps change.
QUICK_SEEDS = [4, 8]
SLOW_SEEDS = [pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 5, 9, 14, 16)]


@pytest.mark.parametrize("seed", [*QUICK_SEEDS, *SLOW_SEEDS])
async def test_each_load_does_what_annex_e_says_once_its_clock_is_right(home, seed):
    scenario = Loads(home, seed)
    await scenario.run(40)
    assert scenario.counts["checks (shed)"]
    assert scenario.counts["checks (run)"]
