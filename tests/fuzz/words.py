"""Mutates text a word at a time, since a changed byte seldom gets past YAML, JSON or XML."""

import random
import re

import atheris

WORD = re.compile(rb'"[^"\n]*"|[\w.+-]+(?::[\w.+-]+)*|\d+')
NUMBER = re.compile(rb"\d+")
AWKWARD = (
    b'0 00 1 -1 -0 12 13 24 29 31 32 60 255 256 1999 2135 2136 9999 65536 4294967296 "" [] {} [[]] '
    b"[null] {a:1} null true NaN .inf 1e400 1e-400 1e99999999999999999999 0.000000000000000000001 "
    b'999999999.999999999 0001-01-01 9999-12-31T23:59:59-23:59 24:00 "\\ud800" "\\u0000" 9999999d '
    b"!!binary !!set !!float !!timestamp &a *a << ~x \xc2\xb2 \xd9\xa3 \xc4\xb0 "
    b"999999999999999999999999999999"
).split()


class WordMutator:
    def __init__(self, seeds):
        self._words = sorted({word for seed in seeds for word in WORD.findall(seed)})

    def __call__(self, data, max_size, seed):
        chance = random.Random(seed)
        places = list(chance.choice([WORD, WORD, NUMBER]).finditer(data))
        if not places or chance.random() < 0.3:
            return atheris.Mutate(data, max_size)
        place, word = chance.choice(places), chance.choice(chance.choice([AWKWARD, self._words]))
        return (data[: place.start()] + word + data[place.end() :])[:max_size]
