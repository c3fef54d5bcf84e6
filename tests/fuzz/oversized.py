"""Gives each reader input beyond its limits, in a process with little memory to spare.

Prints, as JSON, each case with the words that its refusal should have, and the refusal.
"""

import gc
import json
import sys
from pathlib import Path

from sedaemon.clusters.ota import image
from sedaemon.config import load_config
from sedaemon.crypto.credentials import load_credentials
from sedaemon.crypto.install_code import InstallCode
from sedaemon.errors import InputError
from sedaemon.headend.http import request_parsing
from sedaemon.headend.mqtt import command
from sedaemon.network.backup.document import Backup
from sedaemon.tariffs import parse_tariff, read_tariff
from tests.fuzz.targets import configuration, zcl
from tests.support.memory import SPARE_BYTES, capped
from tests.tariffs.samples import REFUSALS

# Nine to the ninth values.
ALIASES = "a0: &a0 [x]\n" + "".join(
    f"a{level + 1}: &a{level + 1} [{f'*a{level}, ' * 9}]\n" for level in range(9)
)
ENTITIES = "".join(f'<!ENTITY e{level + 1} "{f"&e{level};" * 9}">' for level in range(9))


def tariff(text):
    parse_tariff(text.encode(), "prices")


def cases(huge):
    yield "configuration", "262,144", load_config, huge
    yield "credentials", "65,536", load_credentials, huge
    yield "backup", "262,144", Backup.read, huge
    yield "firmware", "16 MiB", image.read_limited, huge
    yield "tariff file", "16,000,000", read_tariff, huge
    yield "YAML aliases", "50,000 values", configuration, ALIASES.encode()
    yield "YAML that holds itself", "16 levels", configuration, b"a: &a [*a]"
    yield "YAML nesting", "deeper than 16", configuration, b"a: " + b"[" * 200_000
    yield "tariff aliases", "50,000 values", tariff, f"rates: []\n{ALIASES}"
    yield "XML entities", "DOCTYPE", tariff, f'<!DOCTYPE a [<!ENTITY e0 "x">{ENTITIES}]><a>&e9;</a>'
    for words, text in REFUSALS.items():
        if "than" in words or "limit" in words:
            yield "tariff", words, tariff, text
    yield "install code", "512", InstallCode.parse, "0" * 1_000_000
    arrays = bytes.fromhex("0000 18010a 0000 48" + "480100" * 1000)
    yield "ZCL arrays", "nested", zcl, arrays
    yield "MQTT size", "262,144", command.read_json, bytes(1 << 20)
    yield "MQTT nesting", "too deeply", command.read_json, b"[" * 200_000
    yield "HTTP nesting", "16 levels", request_parsing._parse, b"[" * 60_000
    for value in (b"[],", b'"ab",'):
        values = b"[" + value * (30_000_000 // len(value)) + b"0]"
        yield "HTTP values", "250,000", request_parsing._parse, values


def refusal(read, content):
    # The tracebacks of earlier cases hold their input.
    gc.collect()
    try:
        read(content)
    except InputError as error:
        return str(error)
    except MemoryError:
        return "It ran out of memory."
    return "It was accepted."


def main(folder):
    huge = folder / "huge"
    with huge.open("wb") as file:
        file.truncate(4 * SPARE_BYTES)
    with capped():
        results = [(name, words, refusal(*reading)) for name, words, *reading in cases(huge)]
    print(json.dumps(results))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
