"""Builds the OpenAPI document from the declarations of the operations."""

import functools
import inspect
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode, JsonSchemaValue
from pydantic_core.core_schema import WithDefaultSchema

from sedaemon import __version__
from sedaemon.headend.http.about import About
from sedaemon.headend.http.routes import MAX_KEY_LENGTH, PREFIX, Route, routes
from sedaemon.headend.operation import Request, View
from sedaemon.headend.operations.watch import Follow

_Json = dict[str, Any]

_DESCRIPTION = """\
A GET needs either token, and a POST the full one. `sedaemon token` shows them.

Amounts are decimal strings, times are ISO 8601 in UTC, and what is unknown is null. A duration is
written like 30m or 1h30m."""
_REFUSALS = {
    "400": "The arguments are refused.",
    "401": "The token is missing or wrong.",
    "403": "The token is read-only, or the request comes from another site.",
    "409": "It cannot be done in this role or in the present state.",
    "422": "The idempotency key belongs to another order.",
    "default": "Any other failure.",
}
_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "A repeat within 24 hours gets the first answer, and does nothing.",
    "schema": {"type": "string", "pattern": f"^[ -~]{{1,{MAX_KEY_LENGTH}}}$"},
}
_TEXT = {"type": "string"}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


class Failure(View):
    """The body of every refusal."""

    error: str


class Health(View):
    """The answer of the health route."""

    up: bool


class _Generator(GenerateJsonSchema):
    def default_schema(self, schema: WithDefaultSchema) -> JsonSchemaValue:
        """Leave out a default that is held in its wire form, such as a bitmap for names."""
        described = super().default_schema(schema)
        if isinstance(described.get("default"), int) and described.get("type") in (None, "array"):
            del described["default"]
        return described

    def sort(self, value: JsonSchemaValue, parent_key: str | None = None) -> JsonSchemaValue:
        """Give bounds that follow a validator their proper names, as this is the last step."""
        return super().sort(_with_proper_bounds(value), parent_key)


def _with_proper_bounds(schema: Any) -> Any:
    if isinstance(schema, list):
        return list(map(_with_proper_bounds, schema))
    if not isinstance(schema, dict):
        return schema
    return {_BOUNDS.get(key, key): _with_proper_bounds(value) for key, value in schema.items()}


@functools.cache
def document() -> _Json:
    wanted: list[tuple[str, JsonSchemaMode, TypeAdapter[Any]]] = [
        (model.__name__, "serialization", TypeAdapter(model)) for model in (About, Failure, Health)
    ]
    for route in routes().values():
        wanted.append((route.path, "serialization", route.operation.response))
        if route.method == "POST":
            wanted.append((route.path, "validation", TypeAdapter(route.operation.request)))
    schemas, shared = TypeAdapter.json_schemas(
        wanted, ref_template="#/components/schemas/{model}", schema_generator=_Generator
    )
    paths = {
        path: {route.method.lower(): _described(route, schemas)}
        for path, route in sorted(routes().items())
    }
    failure = _content("application/json", schemas["Failure", "serialization"])
    return {
        "openapi": "3.1.0",
        "info": {"title": "sedaemon", "version": __version__, "description": _DESCRIPTION},
        "security": [{"token": []}],
        "paths": paths | _other_paths(schemas),
        "components": {
            "schemas": shared["$defs"],
            "responses": {
                status: {"description": text, **failure} for status, text in _REFUSALS.items()
            },
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _described(route: Route, schemas: dict[tuple[str, JsonSchemaMode], _Json]) -> _Json:
    operation = route.operation
    result = _content("application/json", schemas[route.path, "serialization"])
    described = _operation(
        operation.name.replace(".", "_") + ("_csv" if route.as_csv else ""),
        inspect.getdoc(operation.function) or "",
        _content("text/csv", _TEXT) if route.as_csv else result,
        is_write=route.method == "POST",
    )
    described["tags"] = [operation.name.partition(".")[0]]
    if route.method == "GET":
        return described | {"parameters": _parameters(operation.request)}
    body = _content("application/json", schemas[route.path, "validation"])
    is_needed = any(field.is_required() for field in operation.request.model_fields.values())
    return described | {"parameters": [_KEY], "requestBody": {"required": is_needed, **body}}


def _other_paths(schemas: dict[tuple[str, JsonSchemaMode], _Json]) -> _Json:
    about, health = (
        _content("application/json", schemas[name, "serialization"]) for name in ("About", "Health")
    )
    stream = _operation(
        "stream",
        "Stream the entries of `watch` as server-sent events named `event` and `frame`.\n\n"
        "Last-Event-ID resumes it. An event named `missed` says that entries are gone.",
        _content("text/event-stream", _TEXT),
    ) | {"parameters": _parameters(Follow)}
    probe = _operation("health", "Say whether the network is up. It needs no token.", health)
    probe["security"] = []
    probe["responses"]["503"] = {"description": "The network or the database is down.", **health}
    found = {
        f"{PREFIX}/about": _operation(
            "about", "Show the token's scope, and what is offered.", about
        ),
        f"{PREFIX}/stream": stream,
        "/health": probe,
        "/metrics": _operation(
            "metrics", "Return the metrics for Prometheus.", _content("text/plain", _TEXT)
        ),
    }
    return {path: {"get": each | {"tags": ["service"]}} for path, each in found.items()}


def _operation(name: str, text: str, result: _Json, *, is_write: bool = False) -> _Json:
    summary, _, more = text.partition("\n\n")
    refusals = {
        status: {"$ref": f"#/components/responses/{status}"}
        for status in _REFUSALS
        if is_write or status != "422"
    }
    return {
        "operationId": name,
        "summary": " ".join(summary.split()),
        **({"description": more} if more else {}),
        "responses": {"200": {"description": "Done.", **result}, **refusals},
    }


def _parameters(model: type[Request]) -> list[_Json]:
    """Describe a request's fields as a query, which leaves an argument out in place of null."""
    request = model.model_json_schema(schema_generator=_Generator)
    parameters = []
    for name, schema in request.get("properties", {}).items():
        choices = [each for each in schema.get("anyOf", ()) if each != {"type": "null"}]
        plain = {k: v for k, v in schema.items() if k not in ("anyOf", "title") and v is not None}
        if choices:
            plain = (choices[0] if len(choices) == 1 else {"anyOf": choices}) | plain
        is_required = name in request.get("required", ())
        parameters.append({"name": name, "in": "query", "required": is_required, "schema": plain})
    return parameters


def _content(media_type: str, schema: _Json) -> _Json:
    return {"content": {media_type: {"schema": schema}}}
