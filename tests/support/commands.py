"""Commands that open a virtual stick themselves, run beside its event loop."""

from click.testing import CliRunner

from sedaemon.cli.main import sedaemon
from tests.support.virtual_time import alongside


async def run(config, *arguments, status=0, typed=None):
    """Return what a command printed."""
    words = [*map(str, arguments), "--config", str(config)]
    result = await alongside(CliRunner().invoke, sedaemon, words, typed)
    assert result.exit_code == status, result.output
    return result.output
