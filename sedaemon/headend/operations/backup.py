"""The operation that returns a Trust Center's swap-out backup."""

from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Request, Scope, operation
from sedaemon.network.backup.document import Backup


@operation("backup", Scope.LOCAL)
async def backup(context: OperationContext, _request: Request) -> Backup:
    """Return what a replacement Trust Center needs: the extended PAN id, and each hashed key."""
    return await context.trust_center.backup.current()
