"""A running Trust Center keeps its backup file current."""

from sedaemon.network.backup import files
from sedaemon.network.backup.document import Backup
from tests.support.home import eventually
from tests.support.steps import join


async def test_the_file_follows_a_change_of_a_device_that_no_event_announces(home):
    device = await join(home)
    path = files.kept_path(home.esi.node.config)
    await home.esi.node.directory.update(device.eui64, name="Cellar")
    await eventually(lambda: Backup.read(path).devices[0].name == "Cellar")
