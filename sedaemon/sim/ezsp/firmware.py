"""The EZSP images that a virtual stick can run."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Firmware:
    """An EZSP image, with its version, its libraries and its table sizes."""

    version: int
    # EmberZNet's major, minor and patch numbers.
    release: tuple[int, int, int]
    has_cbke: bool = False
    key_slots: int = 12
    address_slots: int = 32

    @property
    def is_r23(self) -> bool:
        """Whether it follows Zigbee R23, as Nabu Casa's builds of EmberZNet 9 do."""
        return self.release[0] >= 9


FIRMWARES = {
    "ezsp13": Firmware(13, (7, 4, 4)),
    "ezsp14": Firmware(14, (8, 0, 2)),
    "ezsp19": Firmware(19, (9, 1, 0)),
    "ezsp13-cbke": Firmware(13, (7, 4, 4), has_cbke=True),
}
