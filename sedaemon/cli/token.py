"""The command `sedaemon token`, which shows and renews the HTTP API's tokens."""

import click

from sedaemon.cli.client import call
from sedaemon.cli.options import json_option, wants_json
from sedaemon.cli.output import print_fields, print_json


@click.command()
@click.argument("scope", type=click.Choice(["read", "full"], False), required=False)
@click.option("--renew", is_flag=True, help="Replace it. The old one stops working at once.")
@json_option
def token(scope: str | None, renew: bool) -> None:
    """Show the HTTP API's tokens, and links that open the dashboard with them.

    With `read` or `full`, print that token alone.
    """
    if renew and scope is None:
        raise click.UsageError("Say which token to renew: read or full.")
    tokens = call("token.renew", scope=scope) if renew else call("token.show")
    if wants_json():
        print_json({name: tokens[name] for name in ("url", scope)} if scope else tokens)
    elif scope:
        click.echo(tokens[scope])
    else:
        print_fields(
            {
                "Read-only token": tokens["read"],
                "Full token": tokens["full"],
                "Read-only dashboard": f"{tokens['url']}/#token={tokens['read']}",
                "Full dashboard": f"{tokens['url']}/#token={tokens['full']}",
            }
        )
