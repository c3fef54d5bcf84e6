"""A stick with the CBKE library takes each certificate once, so none is written unasked."""

import pytest

from sedaemon.cli import setup
from sedaemon.config import load_config
from sedaemon.crypto.authority import Authority
from sedaemon.crypto.suites import Suite
from sedaemon.daemon import Daemon
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.radio.factory import opened
from tests.support.commands import run
from tests.support.home import authority

ADDRESS = Eui64("00124b00000000aa")


def plug_in(home, *held):
    credentials = [each.issue(ADDRESS) for each in held]
    # A name that is recognized spares the test the search for an XBee.
    return home.sim.add_stick("zbdongle-e", "ezsp13-cbke", ADDRESS, credentials=credentials).port


def credentials_file(home, issuing):
    file = home.directory / f"given{issuing.suite}.txt"
    file.write_text(issuing.issue(ADDRESS).to_text())
    return file


def write_config(path, port, credentials):
    names = ", ".join(map(str, credentials))
    path.write_text(
        f"role: esi\ncurrency: EUR\nstate_dir: state\ncredentials: [{names}]\n"
        f"radio:\n  port: {port}\n"
    )


async def start_and_stop(path):
    async with Daemon(load_config(path)):
        pass


async def suites_in_stick(path):
    async with opened(load_config(path).radio) as (_, stick):
        return [certificate.suite for certificate in stick.certificates]


async def test_init_makes_no_ca_for_a_blank_stick_and_names_the_choices(home, path):
    said = await run(path, "init", "--port", plug_in(home))
    assert [each.name for each in path.parent.iterdir()] == ["sedaemon.yaml"]
    assert all(words in said for words in ("only once", "Certicom", "--private-ca"))
    with pytest.raises(InputError, match="permanent"):
        await start_and_stop(path)
    assert await suites_in_stick(path) == []


async def test_init_adds_no_private_suite_beside_a_factory_certificate(home, path):
    said = await run(path, "init", "--port", plug_in(home, authority(1)))
    assert "own suite 1 certificate" in said
    await start_and_stop(path)
    assert await suites_in_stick(path) == [1]


async def test_a_private_ca_that_is_asked_for_is_written_after_a_warning(home, path):
    said = await run(path, "init", "--port", plug_in(home), "--private-ca")
    assert said.index("permanent") < said.index("Wrote")
    assert await suites_in_stick(path) == []
    await start_and_stop(path)
    assert await suites_in_stick(path) == [1, 2]


async def test_named_credentials_are_written_after_init_and_check_config_warn(home, path):
    given = credentials_file(home, authority(1))
    assert "permanent" in await run(path, "init", "--port", plug_in(home), "--credentials", given)
    assert "permanent" in await run(path, "check-config")
    await start_and_stop(path)
    assert await suites_in_stick(path) == [1]


@pytest.mark.parametrize(("typed", "status"), [("y\n", 0), ("\n", 1)])
async def test_on_a_terminal_init_asks_first(home, path, monkeypatch, typed, status):
    monkeypatch.setattr(setup, "is_terminal", lambda: True)
    await run(path, "init", "--port", plug_in(home), "--private-ca", typed=typed, status=status)
    assert any(path.parent.iterdir()) == (status == 0)


async def test_a_stick_without_the_library_gets_a_private_ca_and_no_warning(home, path):
    said = await run(path, "init", "--port", home.sim.add_stick("zbdongle-e", "ezsp13").port)
    assert len(load_config(path).credentials) == 2
    assert "permanent" not in said
    assert "permanent" not in await run(path, "check-config")


@pytest.mark.parametrize("suites", [[1], [1, 2]])
async def test_a_private_ca_is_refused_beside_the_sticks_own_certificate(home, path, suites):
    port = plug_in(home, *map(authority, suites))
    said = await run(path, "init", "--port", port, "--private-ca", status=2)
    assert "Leave out --private-ca" in said
    assert not any(path.parent.iterdir())


async def test_a_second_suite_from_another_ca_is_refused_by_init_doctor_and_run(home, path):
    port, other = plug_in(home, authority(1)), credentials_file(home, authority(2, "OTHER"))
    assert "one CA" in await run(path, "init", "--port", port, "--credentials", other, status=2)
    assert not any(path.parent.iterdir())
    write_config(path, port, [other])
    assert "one CA" in await run(path, "doctor", status=1)
    with pytest.raises(InputError, match="one CA"):
        await start_and_stop(path)
    assert await suites_in_stick(path) == [1]


async def test_a_blank_stick_takes_neither_of_two_suites_from_different_cas(home, path):
    given = [credentials_file(home, each) for each in (authority(1), authority(2, "OTHER"))]
    write_config(path, plug_in(home), given)
    with pytest.raises(InputError, match="one CA"):
        await start_and_stop(path)
    assert await suites_in_stick(path) == []


@pytest.mark.parametrize(
    ("first", "second", "is_one_ca"),
    [
        # The test CA of SE 1.2a C.5 and C.6.
        ("TESTSECA", "1112131415161718", True),
        # Two addresses of one organization, and of two.
        ("0022080000000001", "0022080000000002", True),
        ("0022080000000001", "0013a20000000001", False),
        ("TESTSECA", "TESTHOME", False),
        ("0200000000000001", "0200000000000002", False),
    ],
)
def test_a_ca_may_have_another_issuer_for_each_suite(first, second, is_one_ca):
    one = Authority.create(Suite.ONE, first).issue(ADDRESS).certificate
    two = Authority.create(Suite.TWO, second).issue(ADDRESS).certificate
    assert one.shares_ca_with(two) is is_one_ca


async def issue_from_a_private_ca(path, ca):
    await run(path, "cert", "new-ca", "--out", ca)
    await run(path, "cert", "issue", ADDRESS, "--ca", ca, "--out", path.parent)


def write_config_as_init_of_0_1_0(path, port, credentials=("suite1.txt", "suite2.txt")):
    path.write_text(
        "role: esi\nstate_dir: sedaemon-state\ncurrency: EUR\ntimezone: UTC\n"
        f"credentials: [{', '.join(credentials)}]\n"
        f"radio:\n  type: ezsp\n  port: {port}\n  baud: 115200\n"
    )


async def test_the_ca_that_release_0_1_0_made_unasked_is_written_only_once_allowed(home, path):
    await issue_from_a_private_ca(path, path.parent / "ca")
    write_config_as_init_of_0_1_0(path, plug_in(home))
    assert "radio.permanent_credentials" in await run(path, "doctor", status=1)
    with pytest.raises(InputError, match=r"radio\.permanent_credentials"):
        await start_and_stop(path)
    assert await suites_in_stick(path) == []

    unchanged = path.read_text()
    path.write_text(f"{unchanged}  permanent_credentials: true\n")
    await start_and_stop(path)
    assert await suites_in_stick(path) == [1, 2]
    # So a site whose stick that release has written to starts as before.
    path.write_text(unchanged)
    await start_and_stop(path)


@pytest.mark.parametrize("names", [["suite1.txt", "suite2.txt"], ["suite2.txt"]])
async def test_that_ca_is_not_written_after_it_was_moved_away_as_init_advises(home, path, names):
    await issue_from_a_private_ca(path, home.directory / "elsewhere")
    write_config_as_init_of_0_1_0(path, plug_in(home), names)
    with pytest.raises(InputError, match=r"radio\.permanent_credentials"):
        await start_and_stop(path)
    assert await suites_in_stick(path) == []


async def test_a_script_that_names_credentials_from_its_own_ca_has_them_written(home, path):
    await issue_from_a_private_ca(path, path.parent / "ca")
    write_config(path, plug_in(home), ["suite1.txt", "suite2.txt"])
    await start_and_stop(path)
    assert await suites_in_stick(path) == [1, 2]


async def test_another_cas_credentials_are_written_whatever_their_files_are_called(home, path):
    (path.parent / "ca").mkdir()
    for suite in (1, 2):
        credentials_file(home, authority(suite)).rename(path.parent / f"suite{suite}.txt")
    write_config_as_init_of_0_1_0(path, plug_in(home))
    await start_and_stop(path)
    assert await suites_in_stick(path) == [1, 2]


async def test_a_stick_that_gets_the_library_after_init_is_not_written_to_unasked(home, path):
    stock = home.sim.add_stick("skyconnect", "ezsp13", Eui64("00124b00000000bb"))
    await run(path, "init", "--port", stock.port)
    for suite in (1, 2):
        credentials_file(home, authority(suite)).rename(path.parent / f"suite{suite}.txt")
    path.write_text(path.read_text().replace(str(stock.port), str(plug_in(home))))
    with pytest.raises(InputError, match=r"radio\.permanent_credentials"):
        await start_and_stop(path)
    assert await suites_in_stick(path) == []


@pytest.mark.slow
async def test_selftest_does_not_advise_a_permanent_write_without_saying_so(home, path):
    other = home.sim.add_stick("skyconnect", "ezsp13").port
    said = await run(path, "selftest", "--port", plug_in(home), "--port", other, status=2)
    assert "permanent" in said
    assert "one --port" in said
