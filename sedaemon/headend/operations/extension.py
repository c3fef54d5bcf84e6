"""Starts the extensions that are switched on, and offers their operations while they run.

An extension's declared methods are checked, and added to the table of operations. The operation
`extension.list`, which names all that are installed, is here too.
"""

import contextlib
import inspect
import re
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any, get_type_hints

from sedaemon.errors import InputError, SedaemonError
from sedaemon.extension import Extension, Model
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import DECLARED, Operation, Request, Scope, View, operation
from sedaemon.roles.extensions import installed, running_on

# It becomes a part of URLs and MQTT topics.
_NAME = re.compile(r"[a-z][a-z0-9_]*(\.[a-z][a-z0-9_]*)+")
# Several daemons may share a process, and with it the table of operations.
_users: Counter[tuple[str, type[Extension]]] = Counter()


class ExtensionView(View):
    """An installed extension."""

    name: str
    package: str | None
    version: str | None
    on: bool
    operations: list[str]


@operation("extension.list", Scope.READ)
async def list_extensions(context: OperationContext, _request: Request) -> list[ExtensionView]:
    """List the custom clusters that are installed, and whether each is switched on."""
    views = []
    for point in installed():
        is_on = point.name in context.node.config.extensions
        view = ExtensionView(
            name=point.name,
            package=point.dist.name if point.dist else None,
            version=point.dist.version if point.dist else None,
            on=is_on,
            operations=sorted(each.name for each in declared_by(point.load())) if is_on else [],
        )
        views.append(view)
    return views


@contextlib.asynccontextmanager
async def running(context: OperationContext) -> AsyncIterator[None]:
    """Start the extensions, and offer their operations while the block lasts.

    It is entered before the front ends start, since they read the table of operations.
    """
    with contextlib.ExitStack() as offers:
        for extension in running_on(context.node):
            for each in declared_by(type(extension)):
                offers.enter_context(_offered(each, type(extension)))
            await extension.start()
            context.node.tasks.keep_running(extension.run)
        yield


@contextlib.contextmanager
def _offered(declared: Operation, kind: type[Extension]) -> Iterator[None]:
    key = (declared.name, kind)
    if not _users[key] and DECLARED.setdefault(declared.name, declared) is not declared:
        raise InputError(f"The extension {kind.__name__} declares {declared.name}, which is taken.")
    _users[key] += 1
    try:
        yield
    finally:
        _users[key] -= 1
        if not _users[key]:
            del DECLARED[declared.name]


def declared_by(kind: type[Extension]) -> list[Operation]:
    """Return the operations that the methods of an extension declare."""
    methods = (method for _, method in inspect.getmembers(kind, inspect.isfunction))
    return [_operation(kind, each) for each in methods if hasattr(each, "declared_operation")]


def _operation(kind: type[Extension], method: Callable[..., Any]) -> Operation:
    name, read_only = vars(method)["declared_operation"]
    hints = get_type_hints(method, include_extras=True)
    request = hints.get(list(inspect.signature(method).parameters)[-1])
    takes_model = isinstance(request, type) and issubclass(request, Model)
    if not (_NAME.fullmatch(name) and takes_model and "return" in hints):
        raise InputError(
            f"{method.__qualname__} must have a name like thing.verb, a request that is "
            "annotated with a Model, and an annotated result."
        )

    async def perform(context: OperationContext, request: Any) -> Any:
        for extension in running_on(context.node):
            if type(extension) is kind:
                return await method(extension, request)
        raise SedaemonError(f"{name} belongs to an extension that is off. See `extensions`.")

    perform.__annotations__ = {
        "context": OperationContext,
        "request": request,
        "return": hints["return"],
    }
    perform.__doc__ = method.__doc__ or name
    return Operation(name, Scope.READ if read_only else Scope.FULL, perform)
