"""Every row of scripts/bench runs, at a tiny size. No time is asserted."""

import subprocess
import sys

import pytest

from scripts.benchmarks.__main__ import ROWS
from tests.support.outside import ROOT, tool

TOOLS = {"cbke": "openssl", "memory": "mosquitto"}


@pytest.mark.slow
@pytest.mark.parametrize("row", ROWS)
def test_a_row_gives_its_figures(row):
    if row in TOOLS:
        tool(TOOLS[row])
    command = [sys.executable, "-m", "scripts.benchmarks", "--tiny", row]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert f"| `{row}` |" in done.stdout
