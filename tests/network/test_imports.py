"""The modules of the network layer can be read in an order, each after those that it imports."""

import ast
import graphlib
from pathlib import Path

import sedaemon.network

FOLDER = Path(sedaemon.network.__file__).parent


def module_name(path):
    parts = path.relative_to(FOLDER.parent.parent).with_suffix("").parts
    return ".".join(parts).removesuffix(".__init__")


def imported_modules(path, modules):
    """Yield what a file imports, also under TYPE_CHECKING or inside a function."""
    for statement in ast.walk(ast.parse(path.read_text())):
        if isinstance(statement, ast.ImportFrom):
            for each in statement.names:
                submodule = f"{statement.module}.{each.name}"
                yield submodule if submodule in modules else statement.module


def test_no_modules_import_each_other_in_a_circle():
    modules = {module_name(path): path for path in FOLDER.rglob("*.py")}
    imports = {name: set(imported_modules(path, modules)) for name, path in modules.items()}
    # This raises CycleError, which names the circle.
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("sedaemon.network.node") < order.index("sedaemon.network.cluster")
