"""The `site` section of the configuration, which names this site to MQTT and OpenADR."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from sedaemon.config.fields import OneOrMore, Section

MAX_GROUPS = 32
# Where a site's id stands in a topic, this word begins the topics of groups.
GROUP_LEVEL = "group"


def check_name(text: str) -> str:
    """Return a name if it can be a level of a topic and a part of Home Assistant's ids."""
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", text.strip()):
        raise ValueError(
            f"{text[:40]!r} cannot be part of a topic. Use 1 to 64 of A-Z, a-z, 0-9, _ and -"
        )
    return text.strip()


def _site_id(text: str) -> str:
    if text == GROUP_LEVEL:
        raise ValueError(f"{GROUP_LEVEL!r} is reserved for the topics of groups")
    return text


Name = Annotated[str, AfterValidator(check_name)]


class SiteSettings(Section):
    """The id of this site, and the groups that it belongs to."""

    id: Annotated[Name, AfterValidator(_site_id)] | None = Field(
        None,
        description="This daemon's name in MQTT topics and for OpenADR. Unless set, the 16 hex "
        "digits of the address that its credentials had when the name was first needed.",
    )
    groups: Annotated[tuple[Name, ...], OneOrMore] = Field(
        (), max_length=MAX_GROUPS, description="The groups whose MQTT commands it takes."
    )
