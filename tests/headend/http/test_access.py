"""Who gets an answer, and where the daemon listens."""

import datetime
import ipaddress
import socket
import ssl

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from sedaemon.config.http import HttpSettings
from sedaemon.errors import InputError, SedaemonError
from sedaemon.headend.http.routes import routes
from sedaemon.headend.operation import Scope
from sedaemon.headend.registry import operations
from tests.headend.http.support import ANY_PORT, INSTALL_CODE, LINK_KEY, Api, client_session


async def test_tokens_decide_what_may_be_done(api, caplog):
    caplog.set_level("DEBUG")
    for path in ("/metrics", "about", "stream", "openapi.json", *routes()):
        method = routes()[path].method if path in routes() else "GET"
        assert (await api.send(method, path, token=None)).status == 401, path
        if method == "POST":
            assert (await api.post(path, {}, token="read")).status == 403, path
    assert (await api.get("status", token="full_0é")).headers["WWW-Authenticate"]
    assert (await api.get(f"status?token={api.tokens['full']}", token=None)).status == 401
    assert (await api.get("about", token="read")).json["scope"] == "read"

    old, read = api.tokens["full"], api.tokens["read"]
    new = (await api.member.call("token.renew", scope="full"))["full"]
    await api.member.restart()
    assert [(await api.get("status", token=each)).status for each in (old, new, read)] == [
        *(401, 200, 200)
    ]
    async with api.connection() as (reader, writer):
        writer.write(f"GET / HTTP/1.1\r\nAuthorization Bearer {new}\r\n\r\n".encode())
        assert b" 400 " in await reader.readline()
    assert not any(token in caplog.text for token in (old, new, read))


async def test_no_secret_is_returned(api):
    local = {name for name, each in operations().items() if each.scope is Scope.LOCAL}
    assert local >= {"backup", "identity", "prepay.issue", "token.show", "token.renew"}
    for name in local:
        for method in ("GET", "POST"):
            assert (await api.send(method, name.replace(".", "/"))).status == 404

    device = {"eui64": "00aa000000000001", "install_code": INSTALL_CODE}
    answers = [await api.post("device/add", device, key="add"), await api.get("watch?last=1000")]
    assert [answer.status for answer in answers] == [200, 200]
    readable = [path for path, route in routes().items() if route.method == "GET"]
    answers += [await api.get(path) for path in ("/metrics", "about", *readable)]
    told = "".join(answer.text for answer in answers).lower().replace(":", "").replace(" ", "")
    assert device["eui64"] in told
    for secret in (INSTALL_CODE.lower(), LINK_KEY, api.tokens["full"], api.tokens["read"]):
        assert secret not in told


async def test_other_sites_and_unknown_names_are_refused(api):
    await api.member.restart(http=ANY_PORT | {"hosts": "Energy.Home.Arpa"})

    async def status(path="status", **headers):
        return (await api.get(path, headers=headers)).status

    for name in ("localhost:1", "[::1]:8109", "energy.home.arpa.", socket.gethostname()):
        assert await status(Host=name) == 200, name
    for name in ("other.example", "localhost.other.example", "127.0.0.1.other.example:8109"):
        assert [await status(path, Host=name) for path in ("status", "/", "/health")] == [421] * 3
    for origin in (api.url, "https://energy.home.arpa"):
        assert await status(Origin=origin) == 200
    for origin in ("https://other.example", "null", "http://127.0.0.1:1"):
        assert await status(Origin=origin) == 403
    asked = {"Origin": "https://other.example", "Access-Control-Request-Method": "POST"}
    preflight = await api.send("OPTIONS", "event/add", token=None, headers=asked)
    assert preflight.status == 403
    assert "Access-Control-Allow-Origin" not in preflight.headers

    page = await api.get("/", token=None)
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]
    assert "unsafe" not in page.headers["Content-Security-Policy"]
    assert "Set-Cookie" not in page.headers


def write_certificate(path):
    """For 127.0.0.1. Returns its key's file."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=test")
    since = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)
    names = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, since, since.replace(year=2120))
        .add_extension(names, critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    path.write_bytes(certificate.public_bytes(pem))
    path.with_suffix(".key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return path.with_suffix(".key")


async def test_tls_and_what_stops_it_listening(home, tmp_path):
    certificate = tmp_path / "one.pem"
    key, other_key = write_certificate(certificate), write_certificate(tmp_path / "two.pem")
    esi = home.prepare("esi")
    for files, cause in (
        ({"certificate": tmp_path / "absent.pem"}, "is not a file"),
        ({"certificate": certificate}, "with its PEM key"),
        ({"certificate": certificate, "private_key": other_key}, "is not the key of"),
    ):
        with pytest.raises(InputError, match=cause):
            await esi.start(http=ANY_PORT | files)
    in_use = pytest.raises(SedaemonError, match=r"already in use\. Change http\.listen")
    with socket.create_server(("127.0.0.1", 0)) as taken, in_use:
        await esi.start(http={"listen": taken.getsockname()[1]})

    await esi.start(http=ANY_PORT | {"certificate": certificate, "private_key": key})
    async with client_session() as session:
        api = Api(esi, session)
        assert api.url.startswith("https://127.0.0.1:")
        trust = ssl.create_default_context(cafile=certificate)
        assert (await api.get("status", ssl=trust)).json["up"]

    await esi.restart(http=None)
    with pytest.raises(InputError, match="The HTTP API is off"):
        await esi.call("token.show")


@pytest.mark.parametrize(
    ("typed", "address"),
    [
        (None, ("127.0.0.1", 8109)),
        (9000, ("127.0.0.1", 9000)),
        (" Localhost:80 ", ("127.0.0.1", 80)),
        ("0.0.0.0", ("0.0.0.0", 8109)),
        ("[::1]:443", ("::1", 443)),
    ],
)
def test_listen_as_people_type_it(typed, address):
    settings = HttpSettings.model_validate({"listen": typed})
    assert (settings.host, settings.port) == address


@pytest.mark.parametrize("typed", [":8109", "::1", "70000", "pi.local:80", "http://127.0.0.1:80"])
def test_listen_that_is_ambiguous_or_wrong(typed):
    with pytest.raises(ValueError, match="is not an IP address and a port"):
        HttpSettings.model_validate({"listen": typed})
