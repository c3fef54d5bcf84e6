"""Lists what users' programs and stored state rely on, one fact to a line.

At a release, `python -m tests.support.interface > tests/data/interface-VERSION.txt` pins it.
"""

import ast
import inspect
import re
from pathlib import Path

import click

import sedaemon
from sedaemon import extension
from sedaemon.cli.main import sedaemon as cli
from sedaemon.clock import Clock
from sedaemon.config import Config, load_config
from sedaemon.daemon import Daemon
from sedaemon.headend.http import openapi
from sedaemon.headend.registry import operations
from sedaemon.sim import Quirks, Simulator
from sedaemon.sim.stick import Stick
from sedaemon.zcl import metering, price
from sedaemon.zcl.describe import DecodedFrame
from sedaemon.zcl.frame import Frame

SOURCE = Path(sedaemon.__file__).parent
# The calls whose text arguments are event kinds, levels of MQTT topics, and names of stored values.
CALLS = {
    "event": ("emit", "record", "warn", "tell"),
    "topic": ("own",),
    "stored": ("StoredValue", "Schedule"),
}
KEPT_WHOLE = {"Clock": Clock, "Daemon": Daemon, "Quirks": Quirks, "load_config": load_config}
KEPT_AS_SHOWN = {
    **{name: getattr(extension, name) for name in extension.__all__},
    "Simulator": Simulator,
    "Stick": Stick,
    "Frame": Frame,
    "DecodedFrame": DecodedFrame,
    "price.GetScheduledPrices": price.GetScheduledPrices,
    "metering.CLUSTER": metering.CLUSTER,
}


def commands(command=cli, path="sedaemon"):
    yield f"command {path}"
    for parameter in command.params:
        is_option = isinstance(parameter, click.Option)
        arguments = [each for each in command.params if isinstance(each, click.Argument)]
        names = [*parameter.opts, *parameter.secondary_opts]
        for name in names if is_option else [f"argument {arguments.index(parameter)}"]:
            yield f"command {path} {name}"
            for choice in getattr(parameter.type, "choices", ()):
                yield f"command {path} {name} {choice}"
    yield f"command {path} requires {sum(each.required for each in command.params)}"
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name), f"{path} {name}")


def keys(schema, path, definitions):
    """Yield the properties below a JSON schema, with the values that each may take."""
    if definitions and "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    for value in schema.get("enum", ()):
        yield f"{path} = {value}"
    for name, part in schema.get("properties", {}).items():
        yield f"{path}.{name}"
        yield from keys(part, f"{path}.{name}", definitions)
    nested = schema.get("items"), schema.get("additionalProperties"), *schema.get("anyOf", ())
    for part in nested:
        if isinstance(part, dict):
            yield from keys(part, path, definitions)


def configuration():
    schema = Config.model_json_schema()
    return keys(schema, "configuration ", schema["$defs"])


def http():
    document = openapi.document()
    for path, methods in document["paths"].items():
        for method, described in methods.items():
            yield f"route {method} {path}"
            for parameter in described.get("parameters", ()):
                yield f"route {method} {path} {parameter.get('name') or parameter['$ref']}"
    for name, schema in document["components"]["schemas"].items():
        yield f"schema {name}"
        yield from keys(schema, f"schema {name}", None)
    for name, operation in operations().items():
        required = [
            key for key, field in operation.request.model_fields.items() if field.is_required()
        ]
        yield f"operation {name} {operation.scope} requires {' '.join(sorted(required))}".strip()


def python_names(is_shown=lambda _name: True):
    for name, thing in (KEPT_WHOLE | KEPT_AS_SHOWN).items():
        yield from _signature(name, thing)
        if not (inspect.isclass(thing) and thing.__module__.startswith("sedaemon")):
            continue
        members = {*dir(thing), *getattr(thing, "__annotations__", ())}
        for member in members - set(dir(int)) - set(dir(str)):
            if not member.startswith("_") and (name in KEPT_WHOLE or is_shown(member)):
                yield from _signature(f"{name}.{member}", getattr(thing, member, None))


def _signature(name, thing):
    yield f"python {name}"
    if inspect.isfunction(thing) or thing in (Clock, Daemon, Simulator):
        parameters = inspect.signature(thing).parameters.values()
        for position, parameter in enumerate(parameters):
            place = "" if parameter.kind is parameter.KEYWORD_ONLY else f" at {position}"
            yield f"python {name}({parameter.name}){place}"
        yield f"python {name} requires {sum(each.default is each.empty for each in parameters)}"


def texts_in_use():
    """Yield the event kinds, topic levels and stored names, from the calls that use them."""
    for tree in _modules():
        assignments = (node for node in tree.body if isinstance(node, ast.Assign))
        constants = {
            target.id: value
            for node in assignments
            for target, value in zip(_parts(node.targets[0]), _parts(node.value), strict=False)
            if isinstance(target, ast.Name)
        }
        for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
            called = getattr(call.func, "attr", None) or getattr(call.func, "id", None)
            for kind in (kind for kind, names in CALLS.items() if called in names):
                for argument in call.args[:1]:
                    texts = _texts(constants.get(getattr(argument, "id", None), argument))
                    yield from (f"{kind} {text}" for text in texts if _is_name(text))


def texts_in_source():
    """Return every text in the source, wherever a later release may have moved it."""
    return {text for tree in _modules() for text in _texts(tree)}


def structure(is_shown=lambda _name: True):
    return {*commands(), *configuration(), *http(), *python_names(is_shown)}


def _modules():
    paths = SOURCE.rglob("*.py")
    above_the_radio = (
        p for p in paths if not {"zcl", "sim", "radio"} & {*p.relative_to(SOURCE).parts}
    )
    return (ast.parse(path.read_text()) for path in above_the_radio)


def _parts(node):
    return node.elts if isinstance(node, ast.Tuple) else [node]


def _texts(node):
    constants = (each.value for each in ast.walk(node) if isinstance(each, ast.Constant))
    return [value for value in constants if isinstance(value, str)]


def _is_name(text):
    return re.fullmatch(r"[./]?[a-z][a-z_./-]+", text)


if __name__ == "__main__":
    pages = ("extensions.md", "sim.md", "architecture.md")
    manual = "".join((SOURCE.parent / "docs" / page).read_text() for page in pages)
    shown = set(re.findall(r"\w+", " ".join(re.findall(r"`+([^`]+)`+", manual))))
    print(*sorted({*structure(shown.__contains__), *texts_in_use()}), sep="\n")
