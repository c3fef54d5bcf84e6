"""`sedaemon reset` erases the stick's network and keys, and the stored state (SE 1.2a 6.2).

The backups and old databases that the daemon has kept in the state folder are deleted too.
"""

import contextlib

from sedaemon.config import Config
from sedaemon.eui64 import Eui64
from sedaemon.network.backup.files import KEPT_NAME
from sedaemon.network.backup.offline_state import OfflineState, opened_store
from sedaemon.network.record import NETWORK_RECORD, NetworkRecord
from sedaemon.radio.factory import opened
from sedaemon.store import StoreError, check_unused
from sedaemon.store.database import FILE_NAME


async def reset(config: Config) -> Eui64:
    """Erase the stick and then the state, which is so kept if the stick cannot be reached."""
    check_unused(config.state_dir)
    async with opened(config.radio) as (radio, stick):
        await radio.resume()
        await radio.leave()
        if stick.managed_network:
            # Its key table cannot be listed, and may outlast the network.
            with contextlib.suppress(StoreError):
                for device in (await OfflineState.read(config.state_dir)).devices:
                    await radio.erase_link_key(device.eui64)
        async with opened_store(config.state_dir, afresh=True) as store:
            await store.put(NETWORK_RECORD, NetworkRecord(stick.eui64))
    for pattern in (KEPT_NAME, f"{KEPT_NAME}.old[0-9]*", f"{FILE_NAME}.old[0-9]*"):
        for path in config.state_dir.glob(pattern):
            path.unlink()
    return stick.eui64
