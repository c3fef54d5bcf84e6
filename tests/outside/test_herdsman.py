"""zigbee-herdsman's EZSP host, which shares no code with ours or with bellows."""

import json
import subprocess
from pathlib import Path

import pytest

from tests.sim.process import running_sim
from tests.support.outside import npm_package, tool

FOLDER = Path(__file__).parent / "herdsman"
NETWORK_UP, ROUTER, AUTHORIZED, ENCRYPTION_AND_RETRY = 0x15, 2, 0x0010, 0x0060


@pytest.fixture
def node():
    npm_package(FOLDER, "zigbee-herdsman")
    return tool("node")


@pytest.mark.parametrize("version", [13, 14, 19])
def test_herdsman_forms_joins_and_sends_encrypted(node, tmp_path, version):
    with running_sim(tmp_path, f"centre:ezsp{version}", f"device:ezsp{version}:0011223344556677"):
        command = [node, FOLDER / "check.js", tmp_path / "centre", tmp_path / "device"]
        result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stderr
    report = json.loads(result.stdout)
    assert report["stored"].pop("flags") & AUTHORIZED
    assert report == {
        "version": version,
        "formed": NETWORK_UP,
        "joined": NETWORK_UP,
        "joiner": "0x0011223344556677",
        "stored": {"key": "66b6900981e1ee3ca4206b6b861c02bb", "for": "0x0011223344556677"},
        "role": ROUTER,
        "pan": 0x1234,
        "messages": [
            {"status": 0, "tag": 7, "text": text, "options": ENCRYPTION_AND_RETRY}
            for text in ("up", "down")
        ],
        "complaints": [],
    }
