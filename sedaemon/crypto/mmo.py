"""The Matyas-Meyer-Oseas hash on AES-128, and its HMAC (SE 1.2a C.4.2.2.6 and .7)."""

from sedaemon.crypto.aes import block_cipher

BLOCK = 16


def mmo_hash(message: bytes) -> bytes:
    bits = 8 * len(message)
    # From 8,192 octets the length takes 32 bits and is followed by 16 zero bits.
    trailer = bits.to_bytes(2) if bits < 1 << 16 else bits.to_bytes(4) + bytes(2)
    padded = message + b"\x80" + bytes(-(len(message) + 1 + len(trailer)) % BLOCK) + trailer
    digest = bytes(BLOCK)
    with block_cipher() as encrypt:
        for offset in range(0, len(padded), BLOCK):
            block = padded[offset : offset + BLOCK]
            encrypted = encrypt(digest, block)
            digest = (int.from_bytes(encrypted) ^ int.from_bytes(block)).to_bytes(BLOCK)
    return digest


def mmo_hmac(key: bytes, message: bytes) -> bytes:
    key = (mmo_hash(key) if len(key) > BLOCK else key).ljust(BLOCK, b"\0")
    inner = mmo_hash(bytes(octet ^ 0x36 for octet in key) + message)
    return mmo_hash(bytes(octet ^ 0x5C for octet in key) + inner)
