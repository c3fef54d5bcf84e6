"""`sedaemon sim`: virtual sticks for any host program, until it is stopped."""

import asyncio
import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import click

from sedaemon.crypto.credentials import Credentials, load_credentials
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.sim import FIRMWARES, Simulator
from sedaemon.sim.simulator import (
    EZSP_ADDRESSES,
    EZSP_KEYS,
    MAX_ADDRESSES,
    MAX_KEYS,
    XBEE_KEYS,
    check_names,
    check_stick,
    default_address,
)
from sedaemon.tasks import until_signalled


@dataclass(frozen=True)
class _Wanted:
    name: str
    firmware: str
    eui64: Eui64
    credentials: list[Credentials] = field(default_factory=list)


@click.command()
@click.option(
    "--dir",
    "directory",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder for the ports and the sticks' flash.",
)
@click.option(
    "--stick",
    "sticks",
    required=True,
    multiple=True,
    metavar="NAME:FIRMWARE[:EUI64]",
    help=f"Once for each stick. Firmware: {', '.join(FIRMWARES)}.",
)
@click.option(
    "--keys",
    type=click.IntRange(0, MAX_KEYS),
    help=f"Entries in each key table. Default, as sold: {EZSP_KEYS}, or {XBEE_KEYS} on an XBee.",
)
@click.option(
    "--addresses",
    type=click.IntRange(0, MAX_ADDRESSES),
    default=EZSP_ADDRESSES,
    help=f"Entries in each EZSP address table. Default: {EZSP_ADDRESSES}.",
)
@click.option("--baud", type=int, help="Work at this speed only. Default: any, without delay.")
@click.option(
    "--pcap",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the air's frames to this file, for Wireshark.",
)
@click.option("--loss", type=float, default=0.0, help="The share of frames lost, from 0 to 1.")
@click.option(
    "--credentials",
    "credential_files",
    multiple=True,
    type=click.Path(path_type=Path),
    help="A factory certificate for the CBKE stick or XBee whose address it bears.",
)
def sim(
    directory: Path,
    sticks: Sequence[str],
    keys: int | None,
    addresses: int,
    baud: int | None,
    pcap: Path | None,
    loss: float,
    credential_files: Sequence[Path],
) -> None:
    """Run virtual sticks on one air, for any host program.

    DIR/NAME is each stick's serial port. A line `ready` is printed once they all exist.
    """
    if not 0 <= loss <= 1:
        raise InputError(f"--loss is a share from 0 to 1, not {loss:g}. For 10%, write 0.1.")
    wanted = [_parse(text) for text in sticks]
    # All is checked before the folder is made and an earlier capture is overwritten.
    check_names([each.name for each in wanted])
    _check_addresses(wanted)
    for path in credential_files:
        _install(path, wanted)
    plans = [(w.name, w.firmware, w.eui64, keys, baud) for w in wanted]
    for plan, each in zip(plans, wanted, strict=True):
        check_stick(directory, *plan, each.credentials)

    async def serve() -> None:
        with contextlib.closing(Simulator(directory, pcap)) as simulator:
            simulator.air.loss = loss
            for plan, each in zip(plans, wanted, strict=True):
                simulator.add_stick(*plan, credentials=each.credentials, addresses=addresses)
            click.echo("ready")
            await asyncio.Event().wait()

    asyncio.run(until_signalled(serve()))


def _parse(text: str) -> _Wanted:
    name, *rest = (part.strip() for part in text.split(":", 2))
    if not rest:
        raise InputError(
            f"--stick {text[:70]!r} lacks its firmware. Write NAME:FIRMWARE, such as esi:ezsp13."
        )
    return _Wanted(name, rest[0].lower(), Eui64(rest[1]) if rest[1:] else default_address(name))


def _check_addresses(wanted: Sequence[_Wanted]) -> None:
    names: dict[Eui64, str] = {}
    for each in wanted:
        if (first := names.setdefault(each.eui64, each.name)) != each.name:
            raise InputError(f"The sticks {first} and {each.name} have one address, {each.eui64}.")


def _install(path: Path, wanted: Sequence[_Wanted]) -> None:
    credentials = load_credentials(path)
    subject = credentials.certificate.subject
    if (owner := next((each for each in wanted if each.eui64 == subject), None)) is None:
        raise InputError(
            f"{path} is for {subject}, but no stick has that address. "
            f"Add --stick NAME:ezsp13-cbke:{subject.to_bytes().hex()}."
        )
    owner.credentials.append(credentials)
