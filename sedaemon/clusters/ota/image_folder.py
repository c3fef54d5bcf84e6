"""Scans the OTA Upgrade server's folder, and chooses the image that a device is offered.

Headers are kept in memory, and blocks are read from the files. Signatures are not checked here.
"""

import asyncio
import os
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from sedaemon.clusters.ota.image import Header, ImageId, read_limited, unwrap
from sedaemon.clusters.ota.signature import ImageSignature, read_signature
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64

MAX_FILES = 256

# A file's inode, size and time of change, which show whether it is still the one that was read.
_Stamp = tuple[int, int, int]


@dataclass(frozen=True)
class Image:
    """An image in a file, which may have a wrapper before `start`."""

    path: Path
    stamp: _Stamp
    start: int
    header: Header
    # Not checked here: whom to trust is for each device to say.
    signature: ImageSignature | None


class ImageFolder:
    """The images that a folder offers, and the reasons why its other files are not offered."""

    def __init__(self, folder: Path) -> None:
        self.path = folder
        self.images: list[Image] = []
        # Why each of the other files is not offered, in words that complete "it ...".
        self.problems: dict[Path, str] = {}
        self._seen: dict[tuple[Path, _Stamp], Image | str] = {}
        self._lock = asyncio.Lock()

    async def refresh(self) -> None:
        async with self._lock:
            self.images, self.problems = await asyncio.to_thread(self._scan)

    def find(self, wanted: ImageId, eui64: Eui64, hardware: int | None) -> Image | None:
        """Return the image with that id for a device.

        Block requests name no hardware, so that only decides between images of one id.
        """
        found = [i for i in self.images if i.header.id == wanted and i.header.is_for(eui64)]
        return max(found, key=lambda i: (i.header.fits(hardware), *_rank(i)), default=None)

    def next_for(self, running: ImageId, eui64: Eui64, hardware: int | None) -> Image | None:
        """Return the newest image that would be an upgrade for a device."""
        newer = (
            image
            for image in self.images
            if image.header.id[:2] == running[:2]
            and image.header.id.version > running.version
            and image.header.is_for(eui64)
            and image.header.fits(hardware)
        )
        return max(newer, key=_rank, default=None)

    async def read(self, image: Image, offset: int, count: int) -> bytes | None:
        """Return a block of an image, or None if its file has gone or changed."""

        def read() -> bytes | None:
            try:
                with image.path.open("rb", buffering=0) as file:
                    if _stamp(os.fstat(file.fileno())) != image.stamp:
                        return None
                    size = min(count, image.header.size - offset)
                    return os.pread(file.fileno(), size, image.start + offset)
            except OSError:
                return None

        return await asyncio.to_thread(read)

    def _scan(self) -> tuple[list[Image], dict[Path, str]]:
        seen = {}
        problems = {}
        try:
            paths = sorted(p for p in self.path.iterdir() if p.name[0] != "." and not p.is_dir())
        except OSError as error:
            return [], {self.path: f"cannot be read: {error.strerror}"}
        if len(paths) > MAX_FILES:
            problems[self.path] = f"has more than {MAX_FILES} files, and the rest are left out"
        for path in paths[:MAX_FILES]:
            try:
                key = path, _stamp(path.stat())
            except OSError as error:
                problems[path] = f"cannot be read: {error.strerror}"
            else:
                seen[key] = self._seen.get(key) or _load(*key)
        self._seen = seen
        problems |= {path: found for (path, _), found in seen.items() if isinstance(found, str)}
        images = [found for found in seen.values() if isinstance(found, Image)]
        # Otherwise a download could take its blocks from two different files.
        copies = Counter(map(_identity, images))
        for image in images:
            if copies[_identity(image)] > 1:
                problems[image.path] = f"is not the only file with the image {image.header.id}"
        return [image for image in images if image.path not in problems], problems


def _identity(image: Image) -> Header:
    return replace(image.header, label="", length=0, size=0)


def _rank(image: Image) -> tuple[int, bool]:
    return image.header.id.version, image.header.destination is not None


def _stamp(status: os.stat_result) -> _Stamp:
    return status.st_ino, status.st_size, status.st_ctime_ns


def _load(path: Path, stamp: _Stamp) -> Image | str:
    try:
        start, header, octets = unwrap(read_limited(path))
    except InputError as error:
        return str(error)
    try:
        signature = read_signature(octets, header)
    except InputError:
        signature = None
    return Image(path, stamp, start, header, signature)
