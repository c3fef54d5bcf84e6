"""Options that the commands for prices share."""

import click

commodity_option = click.option(
    "--commodity",
    type=click.Choice(["electricity", "gas", "water", "heat"], case_sensitive=False),
    help="Default: the first of the configuration's.",
)
direction_option = click.option(
    "--direction",
    type=click.Choice(["delivered", "received"], case_sensitive=False),
    help="`received` for export. Default: delivered.",
)
confirm_option = click.option(
    "--confirm", is_flag=True, default=None, help="An implausible amount is meant."
)
