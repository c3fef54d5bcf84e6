"""docs/conformance.md, from the wire definitions and the code that uses them."""

import ast
import importlib
import inspect
import pkgutil
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from scripts.manual import requirements, table
from sedaemon.zcl.catalogue import CLUSTERS
from sedaemon.zcl.command import TO_SERVER, Command

_BEHAVIOUR = ("sedaemon.clusters", "sedaemon.network", "sedaemon.headend", "sedaemon.crypto")
_SMART_ENERGY = range(0x0700, 0x0801)
_INTRODUCTION = """\
# Conformance

How sedaemon meets the [mandatory clauses](#mandatory-clauses) of SE 1.2a's chapters 5 and 6,
Annex C and D.4.4.3, how it reads the [unclear places](#where-the-standard-is-unclear), and what it
does with each [command](#commands). This is not a certification, and none of it has run against
hardware.
`scripts/docs` generates this page from the code and from `scripts/manual/`.
"""
_COMMANDS = """\
## Commands

Of the {total} commands, {used} are served or sent.

- **served**: a handler acts on it when it arrives. Any other command that is not the answer to our
  own request gets UNSUP_CLUSTER_COMMAND.
- **sent**: the daemon builds and sends it, in some role.
"""


def page() -> str:
    modules = list(_modules())
    served = {command for module in modules for command in _served(module)}
    sent = {command for module in modules for command in _built(module)}

    def use(command: type[Command]) -> str:
        uses = [word for word, found in (("served", served), ("sent", sent)) if command in found]
        return ", ".join(uses) or "only decoded"

    clusters = [cluster for _, cluster in sorted(CLUSTERS.items()) if cluster.id in _SMART_ENERGY]
    commands = [command for cluster in clusters for command in cluster.commands]
    parts = [
        _INTRODUCTION,
        *requirements.sections(),
        Path(__file__).with_name("readings.md").read_text("utf-8"),
        _COMMANDS.format(total=len(commands), used=len((served | sent) & set(commands))),
    ]
    for cluster in clusters:
        rows = (
            [
                *(c.name, f"0x{c.id:02X}", "server" if c.direction is TO_SERVER else "client"),
                *(c.clause, "yes" if c.mandatory else "", use(c)),
            ]
            for c in cluster.commands
        )
        parts += [
            f"### {cluster.name} (0x{cluster.id:04X})\n",
            table(["Command", "Id", "To", "Clause", "Mandatory", "Here"], rows),
        ]
    return "\n".join(parts)


def _modules() -> Iterator[ModuleType]:
    for name in _BEHAVIOUR:
        for found in pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}."):
            yield importlib.import_module(found.name)


def _served(module: ModuleType) -> Iterator[type[Command]]:
    for _, kind in inspect.getmembers(module, inspect.isclass):
        for member in vars(kind).values():
            yield from getattr(member, "handled_commands", ()) if callable(member) else ()


def _built(module: ModuleType) -> Iterator[type[Command]]:
    """Commands that are called, or chosen to be called. Types and handler marks do not count."""
    for node in ast.walk(ast.parse(inspect.getsource(module))):
        match node:
            case ast.Call(func=called):
                names = [called]
            case ast.IfExp(body=first, orelse=second):
                names = [first, second]
            case ast.ClassDef(body=body):
                # A class attribute may name the command that its methods call.
                given = [each.value for each in body if isinstance(each, ast.Assign)]
                names = [name for each in given for name in getattr(each, "elts", [each])]
            case _:
                continue
        for value in (_resolve(module, name) for name in names):
            if inspect.isclass(value) and issubclass(value, Command):
                yield value


def _resolve(module: ModuleType, name: ast.expr) -> object:
    if isinstance(name, ast.Attribute):
        return getattr(_resolve(module, name.value), name.attr, None)
    return vars(module).get(name.id) if isinstance(name, ast.Name) else None
