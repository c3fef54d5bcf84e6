"""`sedaemon cert remove`: erasing the certificate that the daemon wrote to an XBee."""

import contextlib
from dataclasses import dataclass

from sedaemon.config import Config, read_credentials
from sedaemon.errors import InputError
from sedaemon.network import own_certificates, radio_compatibility
from sedaemon.network.backup.offline_state import opened_store
from sedaemon.network.record import NETWORK_RECORD
from sedaemon.radio.factory import opened
from sedaemon.radio.protocol import Capabilities, FirmwareManagedNetwork
from sedaemon.store import Store
from sedaemon.store.database import FILE_NAME

# A note that matches no credentials, so that the next start writes them whatever the stick holds.
_UNSURE = "unsure"


@dataclass(frozen=True)
class Removal:
    """Whether the stick held a certificate, and what it holds after the removal."""

    held_certificate: bool
    # The stick as it is afterwards.
    stick: Capabilities


async def remove_certificate(config: Config, *, any_certificate: bool) -> Removal:
    """Erase the certificate and the store's note of it. The network and its keys stay.

    Unless `any_certificate` is set, it must be one that this daemon is known to have written.
    """
    async with contextlib.AsyncExitStack() as stack:
        store = None
        # Opening it fails while a daemon runs, and keeps one from starting.
        if (config.state_dir / FILE_NAME).exists():
            store = await stack.enter_async_context(opened_store(config.state_dir))
        async with opened(config.radio) as (_, stick):
            if stick.managed_network is None:
                raise InputError(
                    "Only an XBee's certificate can be removed. An EZSP stick either holds none, "
                    "or keeps its own for good."
                )
            if store is not None and await _has_note(store, stick):
                await _erase_with_note(stick.managed_network, store)
            elif stick.hides_certificate:
                if not any_certificate:
                    raise InputError(
                        "The stick holds a certificate that this daemon has no note of writing, "
                        "and its private key cannot be read back. To erase it all the same, add "
                        "--yes. A certificate from the factory is not erased."
                    )
                await stick.managed_network.install(None)
        async with opened(config.radio) as (_, afterwards):
            return Removal(stick.hides_certificate, afterwards)


def next_start(config: Config, stick: Capabilities) -> str:
    """Return a sentence that says which certificate the next start will use on this stick."""
    try:
        credentials = read_credentials(config)
        radio_compatibility.check_credentials(stick, credentials, config.network.suite)
    except InputError as error:
        return f"The next `sedaemon run` will not start. {error}"
    if own_certificates.to_install(stick, credentials):
        return (
            "The next `sedaemon run` writes the configured credentials to the stick. To prevent "
            "that, take them out of `credentials` first."
        )
    return "The next `sedaemon run` uses the stick's own certificate."


async def _has_note(store: Store, stick: Capabilities) -> bool:
    record = await store.get(NETWORK_RECORD)
    is_this_sticks = record is None or record.stick == stick.eui64
    return is_this_sticks and await store.get(radio_compatibility.CERTIFICATE_WRITTEN) is not None


async def _erase_with_note(managed_network: FirmwareManagedNetwork, store: Store) -> None:
    # Were this interrupted, the old note could pass off the factory's certificate as ours.
    await store.put(radio_compatibility.CERTIFICATE_WRITTEN, _UNSURE)
    await managed_network.install(None)
    await store.put(radio_compatibility.CERTIFICATE_WRITTEN, None)
