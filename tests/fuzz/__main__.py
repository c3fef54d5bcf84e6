"""Fuzzes the parsers with atheris, and keeps one input for each place where one fails."""

import argparse
import subprocess
import sys
import tempfile
import traceback
from contextlib import nullcontext
from pathlib import Path

import atheris

from tests.fuzz.words import WordMutator

# Each target runs in a child, and only that needs the slow instrumenting.
with atheris.instrument_imports(include=["sedaemon"]) if "--child" in sys.argv else nullcontext():
    from sedaemon.errors import InputError
    from tests.fuzz.targets import TARGETS, TEXT_TARGETS

LIMITS = ("-max_len=4096", "-timeout=20", "-rss_limit_mb=1024")


def fuzz(name, folder, seconds, seed):
    """Never returns: libFuzzer ends the process."""
    target, seeds = TARGETS[name]
    corpus = folder / name
    corpus.mkdir(exist_ok=True)
    for number, data in enumerate(seeds()):
        (corpus / f"seed-{number}").write_bytes(data)

    def attempt(data):
        try:
            target(data)
        except InputError:
            pass
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            kind = f"{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}"
            if not (path := folder / f"fault-{name}-{kind}").exists():
                path.write_bytes(data)
                traceback.print_exc()

    options = (f"-max_total_time={seconds}", f"-seed={seed}", f"-artifact_prefix={folder}/fault-")
    mutator = {"custom_mutator": WordMutator(seeds())} if name in TEXT_TARGETS else {}
    atheris.Setup([name, *options, *LIMITS, str(corpus)], attempt, **mutator)
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser("scripts/fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"default: all of {', '.join(TARGETS)}")
    parser.add_argument("--seconds", type=int, default=60, help="for each target")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--dir", type=Path, help="keeps the inputs, logs and faults")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.targets) - TARGETS.keys():
        parser.error(f"there is no target {min(unknown)}")
    folder = options.dir or Path(tempfile.mkdtemp(prefix="sedaemon-fuzz-"))
    folder.mkdir(parents=True, exist_ok=True)
    if options.child:
        fuzz(options.targets[0], folder, options.seconds, options.seed)
    failed = False
    for name in options.targets or TARGETS:
        log = folder / f"{name}.log"
        settings = (f"--dir={folder}", f"--seconds={options.seconds}", f"--seed={options.seed}")
        with log.open("w") as file:
            command = [sys.executable, "-m", "tests.fuzz", "--child", name, *settings]
            failed |= subprocess.run(command, stderr=file).returncode != 0
        print(f"{name}: {log.read_text(errors='replace').splitlines()[-1]}", flush=True)
    faults = sorted(folder.glob("fault-*"))
    print(*faults, f"{len(faults)} faults. The logs are in {folder}.", sep="\n")
    return int(failed or bool(faults))


sys.exit(main())
