"""What a member's owner, or another member, asks of it: a command line, or an attribute write."""

import asyncio
import re
import shlex

from click.testing import CliRunner

from sedaemon.cli.main import sedaemon
from sedaemon.zcl.foundation import AttributeRecord, Status, WriteAttributes
from tests.support.virtual_time import alongside


async def command(member, line, status=0):
    """Return what the command line prints, with single spaces. Time goes on while it runs."""
    config = member.home.directory / f"{member.name}.yaml"
    await asyncio.to_thread(config.write_text, f"state_dir: {member.name}\n")
    arguments = ["--config", str(config), *shlex.split(line)]
    result = await alongside(CliRunner().invoke, sedaemon, arguments)
    assert result.exit_code == status, result.output
    return re.sub(" +", " ", result.output)


async def write(member, to, cluster, name, value, **options):
    """Return the status of writing one of a server's attributes."""
    attribute = cluster.server_attributes[name]
    request = WriteAttributes((AttributeRecord(attribute.id, attribute.data_type, value),))
    answer = await member.request(request, to=to, cluster=cluster, **options)
    return answer if isinstance(answer, Status) else answer.records[0].status
