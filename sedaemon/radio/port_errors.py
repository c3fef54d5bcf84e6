"""Words the failures to open a serial port that are the same for every kind of stick."""

import errno

from sedaemon.radio.protocol import RadioError, RadioLostError, UnsuitableRadioError


def explain_port_error(port: str, error: Exception, *, in_use: bool) -> RadioError | None:
    """Return the error for a port that is in use, forbidden or missing, and otherwise None.

    The driver says whether the port is `in_use`, which each serial library reports differently.
    """
    number = getattr(error, "errno", None)
    if in_use:
        return UnsuitableRadioError(
            f"{port} is in use by another program, perhaps another sedaemon. Stop that one first."
        )
    if isinstance(error, PermissionError) or number in (errno.EACCES, errno.EPERM):
        return UnsuitableRadioError(
            f"No permission to open {port}. Add this user to the port's group, usually dialout."
        )
    if isinstance(error, FileNotFoundError) or number == errno.ENOENT:
        return RadioLostError(f"There is no port {port}. Is the stick plugged in?")
    return None
