"""Judges a stick's make, firmware and table sizes, as findings for `doctor` and `init`.

It works from what the stick has already reported, and does not talk to it.
"""

from collections.abc import Iterator

from sedaemon.config import Config
from sedaemon.config.radio import RadioSettings
from sedaemon.diagnosis.finding import Finding, Verdict
from sedaemon.radio.models import model_named, model_on
from sedaemon.radio.protocol import Capabilities

# SE 1.2a 5.5.5.5
FEWEST_DEVICES = 5
_OK, _NOTE, _FAIL = Verdict.OK, Verdict.NOTE, Verdict.FAIL


def findings(
    stick: Capabilities, answering: RadioSettings, config: Config | None, keys_held: int | None
) -> Iterator[Finding]:
    """Describe a stick that has answered under these settings, for the role in `config`."""
    yield from _model(stick, answering)
    if stick.untried:
        yield Finding("firmware", _NOTE, stick.untried)
    for fallback in stick.fallbacks:
        yield Finding("firmware", _NOTE, fallback)
    yield _key_table(stick, keys_held, config)
    if stick.address_slots is not None:
        yield _address_table(stick.address_slots, stick.key_slots)


def _model(stick: Capabilities, answering: RadioSettings) -> Iterator[Finding]:
    model = model_on(answering.port) or model_named(stick.board)
    if model is None:
        if stick.board:
            yield Finding("model", _OK, f"{stick.board}.")
    elif answering.flow_control == model.flow_control or "://" in answering.port:
        yield Finding("model", _OK, f"{model.name}.")
    else:
        advice = f"With its usual firmware, set radio.flow_control to {model.flow_control}."
        yield Finding("model", _NOTE, f"{model.name}. {advice}")


def _key_table(stick: Capabilities, held: int | None, config: Config | None) -> Finding:
    slots = stick.key_slots
    text = f"It has room for {slots}" + ("." if held is None else f", and holds {held}.")
    verdict = _NOTE
    if config is not None and not config.is_trust_center:
        needed = len({*config.network.esis, *config.network.partners})
        why = "network.esis and network.partners need one each"
    else:
        needed = FEWEST_DEVICES
        why = f"A Trust Center needs one for each device, and the standard asks for {needed}"
        if slots == 1:
            why = "With this one-key build, a Trust Center serves only one device"
        elif slots == 0:
            verdict = _FAIL
    if slots >= needed:
        return Finding("key table", _OK, text)
    return Finding("key table", verdict, f"{text} {why}. Use firmware with a larger table.")


def _address_table(slots: int, key_slots: int) -> Finding:
    text = f"It has room for {slots}."
    if slots >= key_slots:
        return Finding("address table", _OK, text)
    return Finding(
        "address table",
        _NOTE,
        f"{text} That is less than the key table: with more devices, data from those that are "
        "out of the stick's own range can be lost. Use firmware with a larger table.",
    )
