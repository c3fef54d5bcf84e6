"""How the socket, MQTT and the idempotency keys write a failure as JSON."""

from typing import Any

from sedaemon.errors import SedaemonError
from sedaemon.tasks import log_failure

# The cause of an unexpected error may hold a secret, so a caller is told only this.
INTERNAL_ERROR = "The daemon failed to do that. Its log has the cause."


def failure_answer(error: Exception) -> dict[str, Any]:
    """Return the error's text and the command's exit status. An unexpected error is logged."""
    if isinstance(error, SedaemonError):
        return {"error": str(error), "status": error.exit_status}
    log_failure(error)
    return {"error": INTERNAL_ERROR, "status": 1}
