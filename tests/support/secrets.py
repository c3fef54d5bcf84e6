"""Finding a site's secrets, and looking for them in a text."""

import re


def keys_in_sticks(home):
    flashes = "".join(path.read_text() for path in home.sim.directory.glob("*.flash"))
    keys = set(map(bytes.fromhex, re.findall(r"\b[0-9a-f]{32}\b", flashes)))
    # Not the unset ones, nor those of the factory.
    return {key for key in keys if len(set(key)) > 4}


def assert_no_secret(text, keys, words):
    """Keys are octets and words are text. Either may be grouped, or be in hex."""
    bare = re.sub(r"[\s:,]|0x", "", text.lower())
    for key in keys:
        assert key.hex() not in bare
        assert repr(key)[2:-1] not in text
    for word in words:
        typed = word.replace(" ", "")
        assert typed.lower() not in bare
        assert typed.encode().hex() not in bare
