"""`sedaemon ota pack` and `inspect`, which sign and check image files without a daemon."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from sedaemon.cli.options import json_option
from sedaemon.cli.output import in_hex, label, print_fields, printable, show
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64

_FILE = click.Path(path_type=Path)
_DIGITS = {"manufacturer": 4, "image_type": 4, "version": 8}


class _Number(click.ParamType[int]):
    """A number in decimal, or in hex after 0x. All ones is the wildcard, and so is refused."""

    name = "number"

    def __init__(self, bits: int) -> None:
        self._limit = (1 << bits) - 1

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        text = str(value).strip().lower()
        try:
            number = int(text, 16 if text.startswith("0x") else 10)
        except ValueError:
            number = -1
        if not 0 <= number < self._limit:
            self.fail(f"{text[:40]!r} is not a number from 0 to 0x{self._limit - 1:X}.", param, ctx)
        return number


@click.command()
@click.argument("firmware", type=_FILE)
@click.option("--manufacturer", type=_Number(16), required=True, help="Such as 0x1234.")
@click.option("--type", "image_type", type=_Number(16), required=True, help="The image type.")
@click.option("--version", type=_Number(32), required=True, help="The file version.")
@click.option("--sign", "credentials", type=_FILE, required=True, help="The signer's credentials.")
@click.option("--label", default="", help="Up to 31 bytes of text.")
@click.option("--hardware", type=_Number(16), nargs=2, help="The lowest and the highest version.")
@click.option("--device", metavar="EUI64", help="Make it for this device alone.")
@click.option("--out", type=_FILE, default=".", help="The folder to write to. Default: this one.")
def pack(firmware: Path, credentials: Path, out: Path, **fields: Any) -> None:
    """Make a signed OTA file. Needs no daemon."""
    from sedaemon.clusters import ota
    from sedaemon.crypto.credentials import load_credentials

    hardware = fields["hardware"]
    device = fields["device"]
    if hardware and hardware[0] > hardware[1]:
        raise InputError("--hardware takes the lowest version first.")
    identity = ota.ImageId(fields["manufacturer"], fields["image_type"], fields["version"])
    header = ota.Header(identity, fields["label"], Eui64(device) if device else None, hardware)
    try:
        if not (contents := ota.read_limited(firmware)):
            raise InputError("is empty")
    except InputError as error:
        raise InputError(f"{firmware} {error}.") from None
    elements = [ota.Element(ota.FIRMWARE_TAG, contents)]
    signed = ota.sign(header, elements, load_credentials(credentials))
    suffix = f"-{header.destination.to_bytes().hex()}" if header.destination else ""
    path = out / f"{identity}{suffix}.zigbee"
    out.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("xb") as file:
            file.write(signed)
    except FileExistsError:
        raise InputError(f"{path} exists, and is never overwritten. Raise --version.") from None
    click.echo(f"Wrote {printable(path)}")


@click.command()
@click.argument("file", type=_FILE)
@click.option("--ca", type=_FILE, help="Check the signature with this file's CA Public Key.")
@json_option
def inspect(file: Path, ca: Path | None) -> None:
    """Describe an OTA file, and check its signature. Needs no daemon."""
    from sedaemon.clusters import ota

    authority = None if ca is None else ota.read_authority(ca)
    try:
        _, header, octets = ota.unwrap(ota.read_limited(file))
        if authority is not None:
            ota.verify(octets, header, [authority], None, datetime.now(UTC))
    except InputError as error:
        raise InputError(f"{file} {error}.") from None
    facts: dict[str, Any] = header.id._asdict()
    facts |= {"size": header.size, "label": header.label}
    facts |= {"destination": header.destination, "hardware": header.hardware}
    try:
        signature = ota.read_signature(octets, header)
    except InputError as error:
        facts |= {"signer": None, "suite": None, "signature": f"none: it {error}"}
    else:
        facts |= {"signer": signature.signer, "suite": int(signature.certificate.suite)}
        facts["signature"] = "unchecked" if authority is None else "valid"
    numbers = {name: in_hex(facts[name], digits) for name, digits in _DIGITS.items()}
    show(facts, lambda _: print_fields({label(k): v for k, v in (facts | numbers).items()}))
