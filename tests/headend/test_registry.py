import subprocess
import sys

import pytest


@pytest.mark.slow
def test_the_registry_imports_every_module_that_declares_an_operation():
    # In a process of its own, since this one has imported whatever other tests needed.
    program = """
import importlib, pkgutil
from sedaemon.headend import operations as package, registry
registered = set(registry.operations())
for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
    importlib.import_module(module.name)
print(len(registered) > 100, set(registry.operations()) - registered)
"""
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert done.stdout == "True set()\n"
