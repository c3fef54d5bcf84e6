"""The Key Establishment cluster (SE 1.2a C.3.1).

The lengths of certificates and points depend on the suite, so the exchange judges them.
"""

from collections.abc import Iterator

from sedaemon.zcl.cluster import Attribute, AttributeTable, ClusterDefinition, commands_in
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, Struct, answers
from sedaemon.zcl.datatypes import DataType
from sedaemon.zcl.types import Bitmap16, Enum8, RemainingOctets, uint8


class KeyEstablishmentSuite(Bitmap16):
    """A set of cryptographic suites, one bit for each."""

    SUITE_1 = 1 << 0
    SUITE_2 = 1 << 1


class TerminateStatus(Enum8):
    """The reason for which a key establishment is terminated."""

    UNKNOWN_ISSUER = 0x01
    BAD_KEY_CONFIRM = 0x02
    BAD_MESSAGE = 0x03
    NO_RESOURCES = 0x04
    UNSUPPORTED_SUITE = 0x05
    INVALID_CERTIFICATE = 0x06


class Initiation(Struct):
    """Times are in seconds. The identity is the sender's certificate."""

    key_establishment_suite: KeyEstablishmentSuite
    ephemeral_data_generate_time: uint8
    confirm_key_generate_time: uint8
    identity: RemainingOctets


class InitiateKeyEstablishmentRequest(
    Initiation, Command, id=0x00, direction=TO_SERVER, clause="C.3.1.2.3.1", mandatory=True
):
    """The client starts key establishment with its suite and certificate (SE 1.2a C.3.1.2.3.1)."""


class EphemeralDataRequest(
    Command, id=0x01, direction=TO_SERVER, clause="C.3.1.2.3.2", mandatory=True
):
    """The client sends its ephemeral public key and asks for the server's (SE 1.2a C.3.1.2.3.2)."""

    ephemeral_data: RemainingOctets


class ConfirmKeyDataRequest(
    Command, id=0x02, direction=TO_SERVER, clause="C.3.1.2.3.3", mandatory=True
):
    """The client proves with a MAC that it has derived the key (SE 1.2a C.3.1.2.3.3)."""

    secure_message_authentication_code: RemainingOctets


class TerminateKeyEstablishment(
    Command, id=0x03, direction=TO_SERVER, clause="C.3.1.2.3.4", mandatory=True
):
    """The client ends a key establishment that has failed (SE 1.2a C.3.1.2.3.4)."""

    status_code: TerminateStatus
    wait_time: uint8
    key_establishment_suite: KeyEstablishmentSuite


@answers(InitiateKeyEstablishmentRequest)
class InitiateKeyEstablishmentResponse(
    Initiation, Command, id=0x00, direction=TO_CLIENT, clause="C.3.1.3.3.1", mandatory=True
):
    """The server accepts key establishment and sends its certificate (SE 1.2a C.3.1.3.3.1)."""


@answers(EphemeralDataRequest)
class EphemeralDataResponse(
    Command, id=0x01, direction=TO_CLIENT, clause="C.3.1.3.3.2", mandatory=True
):
    """The server returns its ephemeral public key (SE 1.2a C.3.1.3.3.2)."""

    ephemeral_data: RemainingOctets


@answers(ConfirmKeyDataRequest)
class ConfirmKeyDataResponse(
    Command, id=0x02, direction=TO_CLIENT, clause="C.3.1.3.3.3", mandatory=True
):
    """The server proves with a MAC that it has derived the same key (SE 1.2a C.3.1.3.3.3)."""

    secure_message_authentication_code: RemainingOctets


@answers(InitiateKeyEstablishmentRequest, EphemeralDataRequest, ConfirmKeyDataRequest)
class TerminateKeyEstablishmentToClient(
    TerminateKeyEstablishment, id=0x03, direction=TO_CLIENT, clause="C.3.1.3.3.4", mandatory=True
):
    """The server ends a key establishment that has failed (SE 1.2a C.3.1.3.3.4)."""


def _attributes() -> Iterator[Attribute]:
    # Typed as an enumeration, but used as a bitmap (C.3.1.2.2.1.1).
    yield Attribute(0x0000, "key_establishment_suite", DataType.ENUM16, KeyEstablishmentSuite)


CLUSTER = ClusterDefinition(
    0x0800,
    "Key Establishment",
    commands_in(__name__),
    server_attributes=AttributeTable(_attributes),
    client_attributes=AttributeTable(_attributes),
)
