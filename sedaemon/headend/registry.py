"""Finds and performs any operation by its name.

Importing this module imports every module of `operations/`, which fills the table.
"""

from typing import Any

from sedaemon.errors import InputError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import DECLARED, Operation

# Importing a module declares its operations, so a new module is added here.
from sedaemon.headend.operations import (  # noqa: F401
    backup,
    calendar,
    commissioning,
    device,
    energy,
    event,
    event_device,
    extension,
    inter_pan,
    log,
    manage,
    manage_status,
    mdu,
    message,
    meter,
    meter_control,
    network,
    ota,
    power,
    prepay,
    prepay_account,
    prepay_codes,
    prepay_recharge,
    prepay_records,
    price,
    price_doubts,
    price_import,
    price_notices,
    price_tariffs,
    radio,
    status,
    token,
    tunnel,
    watch,
)
from sedaemon.suggestions import suggest


def operations() -> dict[str, Operation]:
    """Return every operation, with those of the extensions that are running."""
    return DECLARED


def find(name: str) -> Operation:
    """Return the operation of this name, or raise InputError."""
    if name not in DECLARED:
        hint = suggest(name, DECLARED, otherwise="Check its name, and the daemon's release.")
        raise InputError(f"There is no operation {name[:60]!r}.{hint}")
    return DECLARED[name]


async def perform(context: OperationContext, name: str, arguments: object) -> Any:
    """Perform the operation of this name. Its arguments and result are in JSON's types."""
    return await find(name).perform(context, arguments)
