"""Puts off running a library's module until something in it is used.

The standard `LazyLoader` does not do: before Python 3.12.3 it counts an `import` as a use.
"""

import importlib.util
import sys
import threading
from collections.abc import Callable, Iterable
from typing import Any


def defer(name: str, functions: Iterable[str] = ()) -> None:
    """A package's submodules, and these `functions`, can be imported without running it."""
    spec = None if name in sys.modules else importlib.util.find_spec(name)
    if spec is None or (loader := spec.loader) is None:
        return
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    contents, has_begun = vars(module), False
    # One for each module. A shared one would deadlock with the locks of the import system.
    running = threading.RLock()

    def run() -> dict[str, Any]:
        nonlocal has_begun
        with running:
            if not has_begun:
                has_begun = True
                try:
                    loader.exec_module(module)
                except BaseException:
                    has_begun = False
                    raise
        return contents

    def load(attribute: str) -> Any:
        # Every `from` import asks for __path__, to learn whether it has a package before it.
        if attribute == "__path__" or attribute not in run():
            raise AttributeError(f"module {name!r} has no attribute {attribute!r}")
        return contents[attribute]

    def stand_in(function: str) -> Callable[..., Any]:
        return lambda *arguments, **options: load(function)(*arguments, **options)

    contents.update({function: stand_in(function) for function in functions})
    contents.update(__getattr__=load, __dir__=lambda: list(run()))
    parent, _, child = name.rpartition(".")
    if parent:
        setattr(sys.modules[parent], child, module)
