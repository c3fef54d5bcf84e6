"""Writes and removes the files in which the OTA Upgrade client hands over a checked image.

The installer, which reads them, is another program.
"""

import os
from pathlib import Path

from sedaemon.clusters.ota.image import FIRMWARE_TAG, read_elements, read_header
from sedaemon.errors import SedaemonError
from sedaemon.network.backup.files import sync_folder

IMAGE_SUFFIX = ".zigbee"
FIRMWARE_SUFFIX = ".bin"


def deliver(image: bytes, folder: Path, replacing: Path | None) -> Path:
    """Write a checked image, after the firmware in it. No file is ever seen half written."""
    header = read_header(image)
    path = folder / f"{header.id}{IMAGE_SUFFIX}"
    firmware = [data for tag, data in read_elements(image, header) if tag == FIRMWARE_TAG]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        withdraw(replacing)
        if len(firmware) == 1:
            _write(path.with_suffix(FIRMWARE_SUFFIX), firmware[0])
        _write(path, image)
    except OSError as error:
        raise SedaemonError(f"Cannot write the image to {folder}: {error.strerror}.") from None
    return path


def withdraw(path: Path | None) -> None:
    """Remove an image that was handed over, and its firmware."""
    if path is not None:
        try:
            path.unlink(missing_ok=True)
            path.with_suffix(FIRMWARE_SUFFIX).unlink(missing_ok=True)
        except OSError as error:
            raise SedaemonError(f"Cannot remove {path}: {error.strerror}.") from None


def _write(path: Path, contents: bytes) -> None:
    unfinished = path.with_name(f".{path.name}.part")
    with unfinished.open("wb") as file:
        file.write(contents)
        file.flush()
        os.fsync(file.fileno())
    unfinished.replace(path)
    sync_folder(path.parent)
