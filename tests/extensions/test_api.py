"""The API, through a package that is made of the manual's example."""

import re
import sys

import pytest
from click.testing import CliRunner

from sedaemon import extension
from sedaemon.cli.main import sedaemon
from sedaemon.config import Config
from sedaemon.daemon import check_parts
from sedaemon.errors import InputError, SedaemonError
from sedaemon.headend.http.routes import routes
from sedaemon.headend.registry import operations
from tests.support.home import eventually
from tests.support.outside import ROOT
from tests.support.virtual_time import alongside

MANUAL = (ROOT / "docs/extensions.md").read_text()
FAULTY = """
class Greedy(Doorbell):
    @se.operation("price.set")
    async def take(self, request: Press) -> None: ...


class Vague(Doorbell):
    @se.operation("doorbell.vague")
    async def vague(self, request): ...
"""
POINTS = """[sedaemon.extensions]
doorbell = doorbell:Doorbell
greedy = doorbell:Greedy
vague = doorbell:Vague
odd = doorbell:Ring
broken = doorbell_that_is_gone:Doorbell
empty = sedaemon.extension:Extension
"""


@pytest.fixture(autouse=True)
def package(tmp_path, monkeypatch):
    metadata = tmp_path / "site/doorbell-1.2.dist-info"
    metadata.mkdir(parents=True)
    (metadata / "METADATA").write_text("Name: doorbell\nVersion: 1.2\n")
    (metadata / "entry_points.txt").write_text(POINTS)
    example = re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1]
    (metadata.parent / "doorbell.py").write_text(example + FAULTY)
    monkeypatch.syspath_prepend(metadata.parent)
    yield
    sys.modules.pop("doorbell", None)


def test_the_manual_lists_the_whole_api():
    assert [name for name in extension.__all__ if not re.search(rf"`@?{name}\b", MANUAL)] == []
    with pytest.raises(ValueError, match="not 0x0700"):
        extension.define_cluster(0x0700, "Price")


async def join_hall(home):
    """Return a display with a doorbell, once the ESI has discovered it."""
    hall = await home.join("display", "hall", suites=(1,), extensions={"doorbell": {"most": "5"}})
    await eventually(lambda: home.esi.emitted("device.discovered"))
    return hall


async def call(esi, *words):
    config = esi.home.directory / "cli.yaml"
    config.write_text(f"state_dir: {esi.settings['state_dir']}\n")
    return await alongside(CliRunner().invoke, sedaemon, ["call", "--config", config, *words])


async def test_another_package_adds_a_cluster_and_an_operation(home):
    esi = await home.start_esi()
    listed = {each["name"]: each for each in await esi.call("extension.list")}
    assert (listed["doorbell"]["version"], listed["doorbell"]["on"]) == ("1.2", False)
    assert "doorbell" not in sys.modules

    await esi.restart(extensions={"doorbell": None})
    hall = await join_hall(home)
    assert (await call(esi, "doorbell.press", "device=hall", "times=5")).stdout == "5\n"
    await hall.restart()
    await eventually(lambda: len(hall.emitted("device.discovered")) == 2)
    assert (await call(esi, "doorbell.press", "device=hall", "times:=2", "--json")).stdout == "7\n"
    assert len(hall.emitted("doorbell.rang")) == 2
    assert re.search(
        r'doorbell +1.2 +true +\["doorbell.press"]', (await call(esi, "extension.list")).stdout
    )
    assert "a=b\\x1b" in (await call(esi, "message.send", "text=a=b\x1b")).stdout

    await esi.restart(extensions={"virtual_storage": None})
    with pytest.raises(SedaemonError, match="is off"):
        await esi.call("doorbell.press", device="hall")
    with pytest.raises(InputError, match="has not shown a Virtual Storage Management server"):
        await esi.call("storage.show", device="hall")
    try:
        routes.cache_clear()
        assert routes()["/api/v1/storage/show"].method == "GET"
        assert routes()["/api/v1/doorbell/press"].method == "POST"
    finally:
        routes.cache_clear()
    await hall.stop()
    assert "doorbell.press" not in operations()


async def test_a_mistake_in_calling_an_extensions_operation_is_named(home):
    esi = await home.start_esi(extensions={"doorbell": None})
    await join_hall(home)
    for words, cause in (
        (["device=hall", "times=6"], "will not ring"),
        (["device=hall", "times=often"], "times: Input should be a valid integer"),
        (["device=attic"], "No device"),
        (["hall"], "is not KEY=VALUE"),
        (["device=a", "device=b"], "given twice"),
        (["times:=" + "[" * 100_000], "is not JSON"),
    ):
        result = await call(esi, "doorbell.press", *words)
        assert (result.exit_code, cause in result.stderr) == (2, True), result.output


@pytest.mark.parametrize(
    ("extensions", "message"),
    [
        ({"dorbell": None}, "no installed package provides 'dorbell'. Did you mean 'doorbell'?"),
        ({"doorbell": {"most": "x"}}, "extensions.doorbell.most: Input should be a valid integer"),
        ({"odd": None}, "doorbell:Ring is not a subclass"),
        ({"broken": None}, "ModuleNotFoundError"),
        ({"virtual_storage": {"tank": {}}}, "virtual_storage.tank.litres: this key is required."),
        ({"virtual_storage": {"tank": {"liters": 9}}}, "unknown key. Did you mean 'litres'?"),
        ({"virtual_storage": {"tank": {"litres": 99, "minimum": 80}}}, "must be below maximum"),
        ({"virtual_storage": {"tank": {"litres": 99, "use": {"7": 1}}}}, "like 07:30"),
    ],
)
def test_a_mistake_in_the_configuration_is_named(extensions, message):
    settings = {"role": "esi", "currency": "EUR", "radio": {"port": "x"}, "extensions": extensions}
    with pytest.raises(InputError, match=re.escape(message)):
        check_parts(Config.model_validate(settings))


async def test_an_extension_cannot_take_what_is_anothers(home):
    esi, before = home.prepare("esi", suites=(1,)), dict(operations())
    for names, cause in (
        (["doorbell", "greedy"], "0xFC80 is already the id of Doorbell"),
        (["greedy"], "price.set, which is taken"),
        (["vague"], "Vague.vague must have"),
        (["empty"], "has no cluster"),
    ):
        with pytest.raises(InputError, match=cause):
            await esi.start(extensions=dict.fromkeys(names))
    assert operations() == before


@pytest.mark.parametrize("cluster_id", [0x0006, 0x8001])
async def test_a_cluster_with_any_id_is_served(home, tmp_path, cluster_id):
    source = tmp_path / "site/doorbell.py"
    renumbered = f"CLUSTER.id = {cluster_id}\n"
    source.write_text(source.read_text().replace("class Bell(", f"{renumbered}class Bell("))
    esi = await home.start_esi(suites=(1,), extensions={"doorbell": None})
    await home.join("display", "hall", suites=(1,), extensions={"doorbell": None})
    await eventually(lambda: esi.emitted("device.discovered"))
    assert await esi.call("doorbell.press", device="hall", times=2) == 2
