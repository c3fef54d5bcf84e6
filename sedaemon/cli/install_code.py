"""The command `sedaemon install-code`, which checks an install code and prints its link key."""

import click

from sedaemon.cli.options import json_option
from sedaemon.cli.output import show
from sedaemon.crypto.install_code import InstallCode


@click.command("install-code")
@click.argument("words", metavar="TEXT", nargs=-1, required=True)
@json_option
def install_code(words: tuple[str, ...]) -> None:
    """Check an install code and print its link key in hex.

    TEXT is the code as printed, with its checksum, or the text of its QR code in single quotes.
    """
    code = InstallCode.parse(" ".join(words))
    key = code.link_key.hex()
    show({"install_code": code.text, "eui64": code.eui64, "link_key": key}, key)
