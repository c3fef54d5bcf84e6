"""Finds the extensions that the configuration names, and places their custom clusters."""

from importlib.metadata import EntryPoint, entry_points

from sedaemon.config import Config
from sedaemon.errors import InputError
from sedaemon.extension import Client, Extension, Model, Server
from sedaemon.network.node import Node
from sedaemon.suggestions import suggest
from sedaemon.validation import validate

GROUP = "sedaemon.extensions"


def installed() -> list[EntryPoint]:
    """Return the entry points of the installed extensions.

    Nothing is imported: a package's code runs only once it is switched on.
    """
    return sorted(entry_points(group=GROUP), key=lambda point: point.name)


def configured(config: Config) -> dict[str, tuple[type[Extension], Model]]:
    """Return each configured extension's class and settings, by name. Raise InputError."""
    found = {}
    for name, given in config.extensions.items():
        kind = _load(name)
        found[name] = kind, _settings(name, kind, given or {})
    return found


def add_to(node: Node) -> None:
    """Place the clusters of the configured extensions on the first endpoint."""
    endpoint = node.endpoints[min(node.endpoints)]
    for name, (kind, settings) in configured(node.config).items():
        clusters = kind(node, name, settings).clusters()
        if not clusters:
            raise InputError(f"extensions.{name} has no cluster with these settings.")
        for cluster in clusters:
            if taken := endpoint.clusters.get((cluster.definition.id, cluster.receives)):
                raise InputError(
                    f"extensions.{name}: 0x{cluster.definition.id:04X} is already the id of "
                    f"{taken.definition.name}. Switch one of the two off."
                )
            node.place(cluster, endpoint.id)


def running_on(node: Node) -> list[Extension]:
    """Return the extensions whose clusters are on this node."""
    sides = [cluster for cluster in node.clusters if isinstance(cluster, Server | Client)]
    return list(dict.fromkeys(side.extension for side in sides))


def _settings(name: str, kind: type[Extension], given: object) -> Model:
    return validate(kind.Settings, given, lambda mistake: mistake.under("extensions", name))


def _load(name: str) -> type[Extension]:
    points = installed()
    named = [point for point in points if point.name == name]
    if not named:
        hint = suggest(name[:60], [point.name for point in points])
        raise InputError(f"extensions: no installed package provides {name[:60]!r}.{hint}")
    if len({point.value for point in named}) > 1:
        both = " and ".join(point.value for point in named)
        raise InputError(f"extensions.{name} could be {both}. Uninstall one.")
    try:
        kind = named[0].load()
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".rstrip(".")
        raise InputError(f"extensions.{name}: cannot load {named[0].value}. {cause}.") from None
    if not (isinstance(kind, type) and issubclass(kind, Extension)):
        raise InputError(f"extensions.{name}: {named[0].value} is not a subclass of Extension.")
    return kind
