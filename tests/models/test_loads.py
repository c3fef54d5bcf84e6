"""Each load does what Annex E says once its clock is right. `scripts/soak` runs more seeds."""

import pytest

from tests.models.loads import Loads

SLOW_SEEDS = [pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 9)]


@pytest.mark.parametrize("seed", [1, 2, 3, *SLOW_SEEDS])
async def test_each_load_does_what_annex_e_says_once_its_clock_is_right(home, seed):
    scenario = Loads(home, seed)
    await scenario.run(60)
    assert scenario.counts["checks (shed)"]
    assert scenario.counts["checks (run)"]
