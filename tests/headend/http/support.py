"""A client of a daemon's HTTP API, in virtual time."""

import asyncio
import contextlib
import json
from dataclasses import dataclass

import aiohttp

ANY_PORT = {"listen": "127.0.0.1:0"}
AWKWARD_NAMES = ("<script>alert(1)</script>", "=1+1", "a/#")
# SE 1.2a 5.4.8.1.1, and the key that it hashes to.
INSTALL_CODE, LINK_KEY = "83FED3407A932B70", "cd4fa064773f46941ec986c09963d1a8"


@dataclass
class Answer:
    status: int
    headers: dict
    text: str

    @property
    def json(self):
        return json.loads(self.text)

    @property
    def error(self):
        return self.json["error"]


class Api:
    def __init__(self, member, session):
        self.member, self.session = member, session

    @property
    def tokens(self):
        return self.member.daemon.site.tokens

    @property
    def url(self):
        return self.member.daemon.site.http_url

    def open(self, method, path, *, token="full", headers=(), **options):
        """`token` is a scope, a token of the test's own, or None."""
        secret = self.tokens[token] if token in ("read", "full") else token
        headers = ({"Authorization": f"Bearer {secret}"} if token else {}) | dict(headers)
        address = self.url + (path if path.startswith("/") else f"/api/v1/{path}")
        return self.session.request(method, address, headers=headers, **options)

    async def send(self, method, path, **options):
        async with self.open(method, path, **options) as response:
            return Answer(response.status, response.headers, await response.text())

    async def get(self, path, **options):
        return await self.send("GET", path, **options)

    async def post(self, path, body=None, key=None, **options):
        if key is not None:
            options["headers"] = {"Idempotency-Key": key}
        return await self.send("POST", path, json=body, **options)

    @contextlib.asynccontextmanager
    async def connection(self):
        reader, writer = await asyncio.open_connection(*self.url[7:].split(":"))
        with contextlib.closing(writer):
            yield reader, writer


async def register_awkward_names(esi):
    for number, name in enumerate(AWKWARD_NAMES, 1):
        eui64 = f"00aa00000000000{number}"
        await esi.call("device.add", eui64=eui64, link_key=f"{number}7" * 15 + "ab", name=name)


async def next_message(response):
    """A server-sent event's fields, or None at the stream's end."""
    lines = (await response.content.readuntil(b"\n\n")).decode().splitlines()
    return dict(line.split(": ", 1) for line in lines if line) or None


def client_session():
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(force_close=True), timeout=aiohttp.ClientTimeout()
    )
