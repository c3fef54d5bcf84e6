import pytest
import zigpy.util
from hypothesis import given
from hypothesis import strategies as st

from sedaemon.crypto.mmo import mmo_hash, mmo_hmac
from tests.crypto.vectors import VECTORS, every_exchange


@pytest.mark.parametrize("vector", VECTORS["mmo"], ids=lambda vector: vector["length"])
def test_hash_at_every_padding_boundary(backend, vector):
    message = bytes(index % 256 for index in range(vector["length"]))
    assert mmo_hash(message).hex() == vector["hash"]


def test_hash_of_a_link_key():
    vector = VECTORS["link_key_hash"]
    assert mmo_hash(bytes.fromhex(vector["key"])).hex() == vector["hash"]


@given(st.binary(max_size=100))
def test_hash_agrees_with_zigpy(message):
    assert mmo_hash(message) == bytes(zigpy.util.aes_mmo_hash(message))


@pytest.mark.parametrize("vector", VECTORS["hmac"])
def test_hmac(vector):
    key, message = bytes.fromhex(vector["key"]), bytes.fromhex(vector["message"])
    assert mmo_hmac(key, message).hex() == vector["mac"]


@every_exchange
@pytest.mark.parametrize("mac", ["mac_u", "mac_v"])
def test_hmac_of_key_confirmation(exchange, mac):
    key, message = bytes.fromhex(exchange["mac_key"]), bytes.fromhex(exchange[f"{mac}_input"])
    assert mmo_hmac(key, message).hex() == exchange[mac]
