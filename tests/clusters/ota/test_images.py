"""The file format and its signature, without a network."""

import json
import os
from datetime import UTC, datetime

import pytest
from click.testing import CliRunner
from zigpy.ota.image import ElementTagId, parse_ota_image

from sedaemon.cli.main import sedaemon
from sedaemon.clusters.ota import image, signature
from sedaemon.clusters.ota.image_folder import ImageFolder
from sedaemon.crypto.credentials import parse_ca_public_key
from sedaemon.crypto.suites import Suite
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from tests.clusters.ota.images import SIGNER, altered, authority, firmware, signed
from tests.support.home import START


def check(octets, suites=(1, 2), signers=(SIGNER,)):
    keys = [parse_ca_public_key(Suite(s), authority(s).public_key) for s in suites]
    return signature.verify(octets, image.read_header(octets), keys, signers, START)


@pytest.mark.parametrize("suite", [1, 2])
def test_zigpy_reads_our_image_and_no_octet_of_it_can_change(suite):
    octets = signed(size=8, suite=suite, label="Näher", destination=SIGNER, hardware=(1, 0x203))
    theirs, rest = parse_ota_image(octets)
    assert (theirs.serialize(), rest) == (octets, b"")
    assert str(theirs.header.upgrade_file_destination) == SIGNER
    assert theirs.header.maximum_hardware_version == 0x203
    assert [(element.tag_id, len(element.data)) for element in theirs.subelements] == [
        (ElementTagId.UPGRADE_IMAGE, 8),
        (ElementTagId[f"ECDSA_SIGNING_CERTIFICATE_CRYPTO_SUITE_{suite}"], {1: 48, 2: 74}[suite]),
        (ElementTagId[f"ECDSA_SIGNATURE_CRYPTO_SUITE_{suite}"], {1: 50, 2: 80}[suite]),
    ]
    assert check(octets).signer == SIGNER
    for position in range(len(octets)):
        with pytest.raises(InputError):
            check(altered(octets, position))
        with pytest.raises(InputError):
            check(octets[:position])


def test_what_is_not_signed_by_one_of_our_signers_is_refused():
    good = signed()
    header = image.read_header(good)
    *contents, certificate, last = image.read_elements(good, header)
    stranger = authority(1).issue(Eui64("00:00:00:00:00:00:00:07"))
    posing = image.Element(certificate.tag, stranger.certificate.raw)
    years = datetime(2020, 1, 1, tzinfo=UTC), datetime(2021, 1, 1, tzinfo=UTC)
    for octets, problem in [
        (image.build(header, contents), "is not signed"),
        (image.build(header, [*contents, last]), "lacks its signer's certificate"),
        (image.build(header, [*contents, certificate, last, *contents]), "goes on after"),
        (image.build(header, [*contents, posing, last]), "with a certificate of 00:00"),
        (image.build(header, [image.Element(9, b"")] * 257), "more than 256 elements"),
        (signed(credentials=stranger), "not among the signers"),
        (signed(credentials=authority(1, "OTHER").issue(SIGNER)), "wrong signature"),
        (signed(credentials=authority(2).issue(SIGNER, validity=years)), "has expired"),
    ]:
        with pytest.raises(InputError, match=problem):
            check(octets)
    with pytest.raises(InputError, match="suite 2, for which no CA is known"):
        check(signed(suite=2), suites=[1])


async def test_a_folder_as_people_fill_it(tmp_path):
    wrapped, twin = signed(3), signed(4)
    files = {
        "wrapped.ota": b"VENDOR" + wrapped + b"trailer",
        "a.ota": twin,
        "a (copy).ota": twin,
        "half.ota": signed(5)[:200],
        "notes.txt": b"Release notes",
        "bundle.zip": b"PK\x03\x04" + signed(6),
        ".hidden": signed(7),
    }
    for name, contents in files.items():
        (tmp_path / name).write_bytes(contents)
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "old").mkdir()
    with (tmp_path / "huge").open("wb") as huge:
        huge.truncate(image.MAX_SIZE + 1)
    library = ImageFolder(tmp_path)
    await library.refresh()

    (only,) = library.images
    assert await library.read(only, 0, 10_000) == wrapped
    assert {path.name: problem[:22] for path, problem in library.problems.items()} == {
        "a.ota": "is not the only file w",
        "a (copy).ota": "is not the only file w",
        "half.ota": "is cut short, after 20",
        "notes.txt": "is not a Zigbee OTA fi",
        "bundle.zip": "is an archive. Unpack ",
        "pipe": "is not a plain file",
        "huge": "is larger than the lim",
    }
    only.path.write_bytes(signed(3))
    assert await library.read(only, 0, 10) is None


def test_pack_and_inspect(tmp_path, monkeypatch):
    def run(line, status=0):
        result = CliRunner().invoke(sedaemon, ["ota", *line.split()])
        assert result.exit_code == status, result.output
        return result.output

    monkeypatch.chdir(tmp_path)
    (tmp_path / "app.bin").write_bytes(firmware(9000))
    (tmp_path / "signer.txt").write_text(authority(2).issue(SIGNER).to_text())
    (tmp_path / "ca.txt").write_text(f"CA Public Key: {authority(2).public_key.hex()}")
    (tmp_path / "other.txt").write_text(authority(2, "OTHER").to_text())
    pack = "pack app.bin --manufacturer 0x1234 --type 66 --sign signer.txt --version"
    name = "1234-0042-00000100.zigbee"

    assert run(f"{pack} 0x100 --hardware 1 3 --label Spring") == f"Wrote {name}\n"
    assert parse_ota_image((tmp_path / name).read_bytes())[0].subelements[0].data == firmware(9000)
    facts = json.loads(run(f"inspect {name} --ca ca.txt --json"))
    assert (facts["signature"], facts["signer"], facts["hardware"]) == ("valid", SIGNER, [1, 3])
    assert "unchecked" in run(f"inspect {name}")
    assert "wrong signature" in run(f"inspect {name} --ca other.txt", status=2)
    assert "app.bin is not a Zigbee OTA file" in run("inspect app.bin", status=2)
    assert "never overwritten" in run(f"{pack} 256", status=2)
    assert "not a number from 0" in run(f"{pack} 1.2", status=2)
    assert "at most 31 bytes" in run(f"{pack} 7 --label {'x' * 32}", status=2)
