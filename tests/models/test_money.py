"""Nobody is wrongly billed or cut off. `scripts/soak` runs more seeds."""

import pytest

from tests.models.installations import FedMeter, MeterAccount, SleepingMeter, SourceMeter

# These catch the faults that docs/reliability.md lists. Choose anew if the steps change.
QUICK_SEEDS = [(FedMeter, 12), (SourceMeter, 4), (MeterAccount, 2)]
SLOW_SEEDS = [
    pytest.param(kind, seed, marks=pytest.mark.slow)
    for kind, seed in [(FedMeter, 6), (SourceMeter, 3), (SleepingMeter, 1), (MeterAccount, 3)]
]


@pytest.mark.parametrize(("kind", "seed"), [*QUICK_SEEDS, *SLOW_SEEDS])
async def test_the_balance_ends_right_and_no_supply_is_cut_wrongly(home, kind, seed):
    scenario = kind(home, seed)
    await scenario.run(20)
    assert scenario.counts["balances (to a penny)"]
