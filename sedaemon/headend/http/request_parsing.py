"""Reads an operation's arguments from the query or the JSON body of an HTTP request."""

import asyncio
import json
from collections.abc import Iterable
from http import HTTPStatus
from typing import Any

from aiohttp.http import HttpProcessingError
from aiohttp.web_protocol import RequestPayloadError
from aiohttp.web_request import BaseRequest

from sedaemon.errors import InputError
from sedaemon.headend.http.errors import HttpError
from sedaemon.headend.json_size import check_values

MAX_BODY_BYTES = 64 * 1024
MAX_FILE_BYTES = 32 * 1024 * 1024
MAX_DEPTH = 16
BODY_SECONDS = 60


def query(request: BaseRequest) -> dict[str, Any]:
    return _unique(request.query.items())


async def body(request: BaseRequest, limit: int) -> dict[str, Any]:
    """Return the arguments in a body of at most `limit` bytes. No body is the same as `{}`."""
    if request.query:
        raise InputError("A POST takes its arguments as a JSON body, not in the address.")
    if not request.body_exists:
        return {}
    if request.content_type != "application/json" or "Content-Encoding" in request.headers:
        raise HttpError(
            HTTPStatus.UNSUPPORTED_MEDIA_TYPE,
            "Send uncompressed JSON, with `Content-Type: application/json`.",
        )
    content = await _read(request, limit)
    return await asyncio.to_thread(_parse, content) if content else {}


async def _read(request: BaseRequest, limit: int) -> bytearray:
    too_large = HttpError(
        HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"This body may have at most {limit:,} bytes."
    )
    if (request.content_length or 0) > limit:
        raise too_large
    content = bytearray()
    try:
        if request.headers.get("Expect", "").lower() == "100-continue":
            await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        async with asyncio.timeout(BODY_SECONDS):
            async for chunk in request.content.iter_any():
                content += chunk
                if len(content) > limit:
                    raise too_large
    except TimeoutError:
        raise HttpError(
            HTTPStatus.REQUEST_TIMEOUT, f"The body did not arrive within {BODY_SECONDS} s."
        ) from None
    except (ConnectionError, HttpProcessingError, RequestPayloadError):
        raise InputError("The body broke off.") from None
    return content


def _parse(content: bytearray) -> dict[str, Any]:
    too_deep = InputError(f"The body is nested more than {MAX_DEPTH} levels deep.")
    # The parser does not let go of the interpreter, and millions of values take it seconds.
    check_values(content)
    try:
        value = json.loads(content, object_pairs_hook=_unique, parse_constant=_no_constant)
    except InputError:
        raise
    except RecursionError:
        raise too_deep from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"The body is not JSON: {error.msg.lower().removesuffix(' at')} "
            f"at line {error.lineno}, column {error.colno}."
        ) from None
    except UnicodeError:
        raise InputError("The body is not UTF-8 text.") from None
    except ValueError:
        raise InputError("The body has a number with too many digits.") from None
    if not isinstance(value, dict):
        raise InputError('The body must be a JSON object, such as {"text": "Hello"}.')
    if _is_deeper(value, MAX_DEPTH):
        raise too_deep
    return value


def _unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    arguments: dict[str, Any] = {}
    for name, value in pairs:
        if name in arguments:
            raise InputError(f"{name[:60]!r} is given twice.")
        arguments[name] = value
    return arguments


def _no_constant(word: str) -> None:
    raise InputError(f"The body is not JSON: {word} is no number.")


def _is_deeper(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper(each, levels - 1) for each in inner)
