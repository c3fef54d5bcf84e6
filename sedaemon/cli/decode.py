"""The command `sedaemon decode`, which prints the fields of one ZCL frame."""

import re

import click

from sedaemon.cli.options import json_option, wants_json
from sedaemon.cli.output import print_json, printable
from sedaemon.crypto.hextext import first_non_hex, normalize, undecorated
from sedaemon.errors import InputError
from sedaemon.zcl.catalogue import parse_cluster_id
from sedaemon.zcl.describe import DecodedFrame

# No Zigbee transfer is longer: a node states its largest in 15 bits.
MAX_FRAME_OCTETS = 0x7FFF


@click.command()
@click.argument("cluster")
@click.argument("words", metavar="HEX", nargs=-1, required=True)
@json_option
def decode(cluster: str, words: tuple[str, ...]) -> None:
    """Decode one ZCL frame.

    CLUSTER is a name or a number, such as price, drlc or 0x0702. HEX is the frame from its frame
    control on, with or without spaces or colons.

    Top-up codes, passwords and keys are hidden, except in JSON, which has the raw wire values.
    """
    decoded = DecodedFrame.from_bytes(parse_cluster_id(cluster), _octets(" ".join(words)))
    if wants_json():
        print_json(decoded.to_json(show_secrets=True))
        return
    header = decoded.header_rows()
    fields = decoded.field_rows()
    width = max(len(label) for label, _ in header + fields)
    rows = [*header, ("", ""), *fields] if fields else header
    click.echo("\n".join(f"{label:<{width}}  {printable(text)}".rstrip() for label, text in rows))


def _octets(text: str) -> bytes:
    # A C array or a log may write 0x09 as 0x9.
    digits = undecorated(re.sub(r"\b0x(\w)\b", r"0\1", normalize(text), flags=re.IGNORECASE))
    if position := first_non_hex(digits):
        raise InputError(
            f"The frame has {digits[position - 1]!r} where hex digit {position} should be."
        )
    if not digits:
        raise InputError("The frame is empty. Give its octets in hex, from the frame control on.")
    if len(digits) % 2:
        raise InputError(f"The frame has {len(digits)} hex digits, but each octet needs two.")
    if len(digits) > 2 * MAX_FRAME_OCTETS:
        raise InputError(
            f"The frame has {len(digits) // 2} octets; {MAX_FRAME_OCTETS} is the most."
        )
    return bytes.fromhex(digits)
