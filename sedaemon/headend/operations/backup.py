"""The backup of a network."""

from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Request, Scope, operation
from sedaemon.network.backup.document import Backup


@operation("backup", Scope.LOCAL)
async def backup(site: OperationContext, _request: Request) -> Backup:
    """What a replacement Trust Center needs: the extended PAN id, and each device's hashed key."""
    return await site.trust_center.backup.current()
