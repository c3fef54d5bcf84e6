"""The `network` section of the configuration, for forming and joining the Zigbee network."""

from datetime import timedelta
from typing import Annotated, Literal

from pydantic import Field

from sedaemon.config.fields import Address, AnyCase, Duration, FilePath, OneOrMore, Section, between

Channel = Annotated[int, Field(ge=11, le=26)]


class NetworkSettings(Section):
    """The settings of the Zigbee network."""

    channels: Annotated[tuple[Channel, ...], OneOrMore] = Field(
        (),
        description="Channels to form or join on. Unless set, a network is formed on the "
        "quietest preferred one, and all are searched.",
    )
    suite: Annotated[int, Field(ge=1, le=2)] | None = Field(
        None, description="Use only this CBKE suite, whatever the peer says that it has."
    )
    max_transfer: int = Field(
        512, ge=128, le=4096, description="The longest message that we take, in bytes."
    )

    join_window: Annotated[Duration, between("1m", "24h")] = Field(
        timedelta(minutes=15), description="Trust Center: how long `device add` opens joining."
    )
    network_key_lifetime: Annotated[Duration, between("1h", "3650d")] = Field(
        timedelta(days=90), description="Trust Center: how often to change the network key."
    )
    link_key_lifetime: Annotated[Duration, between("1h", "3650d")] | None = Field(
        None, description="Trust Center: the age at which a device's link key is renewed."
    )
    evict_after: Annotated[Duration, between("61m", "3650d")] | None = Field(
        None, description="Trust Center: remove a device that has not finished CBKE by then."
    )
    backup_file: FilePath | None = Field(
        None,
        description="Trust Center: the backup that is kept current, best on another disk. "
        "Unless set, it is backup.yaml in state_dir.",
    )
    other_profiles: Annotated[Literal["allow", "refuse"], AnyCase] = Field(
        "allow",
        description="Trust Center: whether a registered device without Smart Energy may stay.",
    )

    node_type: Annotated[Literal["router", "end_device", "sleepy"], AnyCase] = Field(
        "router", description="Joining roles: how to take part in the mesh."
    )
    poll_interval: Annotated[Duration, between("1s", "1h")] = Field(
        timedelta(seconds=5),
        description="End devices: how often to poll the parent, which holds a frame for 7.68 s.",
    )
    extended_pan_id: Address | None = Field(
        None, description="Joining roles: join this network and no other."
    )
    esis: Annotated[tuple[Address, ...], OneOrMore] = Field(
        (), description="Joining roles: ESIs to obey besides the Trust Center."
    )
    partners: Annotated[tuple[Address, ...], OneOrMore] = Field(
        (), description="Joining roles: other devices to talk to directly, such as a meter."
    )
