"""Mistreats an ESI under traffic from twelve devices, and checks its state after each fault."""

import argparse
import asyncio
import gc
import logging
import logging.handlers
import random
import statistics
import sys
import tempfile
from pathlib import Path

from tests.soak.faults import OTHER_FAULTS, soaking
from tests.soak.household import STICKS
from tests.support import stateful
from tests.support.home import Home
from tests.support.virtual_time import VirtualTimeLoop


def start_logging(path, loop):
    """Returns the list that internal errors are added to."""

    def add_time(record):
        record.loop_time = loop.time()
        return True

    file, errors = logging.FileHandler(path), logging.handlers.BufferingHandler(sys.maxsize)
    file.addFilter(add_time)
    file.setFormatter(logging.Formatter("%(loop_time).2f %(levelname)s %(name)s: %(message)s"))
    errors.setLevel(logging.ERROR)
    logging.basicConfig(level=logging.INFO, handlers=[file, errors], force=True)
    return errors.buffer


async def run(stick, options, folder):
    folder.mkdir()
    errors = start_logging(folder / "soak.log", asyncio.get_running_loop())
    chance = random.Random(f"{stick} {options.seed}")
    random.seed(options.seed)
    plan = ["kill"] * options.kills + [*OTHER_FAULTS] * options.others
    chance.shuffle(plan)
    home = Home(folder)
    try:
        async with soaking(home, stick, chance) as soak:
            gc.freeze()
            try:
                for number, fault in enumerate(plan, 1):
                    logging.info("Fault %d: %s", number, fault)
                    await soak.suffer(fault)
                    if number % 25 == 0:
                        print(f"{stick}: {number} of {len(plan)}", flush=True)
            finally:
                report(stick, soak, errors)
    finally:
        await home.close()
    return len(errors)


def report(stick, soak, errors):
    print(f"{stick}, with {len(soak.household.devices)} devices")
    for title, counts in ("Survived", soak.survived), ("Acknowledged", soak.promises.counts):
        print(f"  {title}:", ", ".join(f"{n} {name}" for name, n in sorted(counts.items())))
    print(f"  Prices and events stored, but not acknowledged: {soak.promises.unanswered}")
    recoveries = {"All that are awake": soak.recoveries, "The sleeper": soak.sleeper_recoveries}
    for who, waits in recoveries.items():
        if waits:
            median = statistics.median(waits)
            print(f"  {who} served again: median {median:.0f} s, longest {max(waits):.0f} s")
    for miss in soak.misses:
        print(f"  Over two minutes: {miss}")
    print(f"  Failed writes: {soak.household.esi.failed_writes}")
    print(f"  Internal errors: {len(errors)}", flush=True)


def main():
    parser = argparse.ArgumentParser("scripts/soak", description=__doc__)
    parser.add_argument("sticks", nargs="*", help=f"the ESI's; default: all of {', '.join(STICKS)}")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--kills", type=int, default=250, help="on each stick")
    parser.add_argument("--others", type=int, default=10, help="of each other fault, on each stick")
    models = parser.add_argument_group("to compare the daemons with a model, in place of faults")
    models.add_argument("--model", choices=stateful.SCENARIOS)
    models.add_argument("--seeds", type=int, default=100, help="how many, from --seed on")
    models.add_argument("--steps", type=int, default=200, help="with each seed")
    options = parser.parse_args()
    if options.model:
        seeds = range(options.seed, options.seed + options.seeds)
        return int(bool(stateful.soak(options.model, seeds, options.steps)))
    if unknown := set(options.sticks) - set(STICKS):
        parser.error(f"there is no stick {min(unknown)}")
    folder = Path(tempfile.mkdtemp(prefix="sedaemon-soak-"))
    print(f"The state and the logs are in {folder}.", flush=True)
    errors = 0
    for stick in dict.fromkeys(options.sticks or STICKS):
        with asyncio.Runner(loop_factory=VirtualTimeLoop) as runner:
            errors += runner.run(run(stick, options, folder / stick))
    return int(bool(errors))


sys.exit(main())
