"""Tools and data from outside the project. Without them a test skips, which fails in CI."""

import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED_DATA = ROOT.parent / "shared" / "data"


def shared_file(name):
    path = SHARED_DATA / name
    if not path.exists():
        pytest.skip(f"needs ../shared/data/{name}")
    return path


def tool(name):
    return shutil.which(name) or pytest.skip(f"needs {name} on PATH")


def npm_package(folder, name):
    if not (folder / "node_modules" / name).exists():
        pytest.skip(f"needs `npm install --no-package-lock` in {folder.relative_to(ROOT)}")
