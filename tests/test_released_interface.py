"""A program written against a release keeps working: its interface may only be added to."""

from pathlib import Path

import pytest

from tests.support import interface

RELEASES = sorted((Path(__file__).parent / "data").glob("interface-*.txt"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return [line.partition(" ") for line in request.param.read_text().splitlines()]


def test_commands_keys_routes_and_python_names_are_kept(released):
    promised = {"".join(line) for line in released if line[0] not in interface.CALLS}
    assert sorted(promised - interface.structure()) == []


def test_event_kinds_topic_levels_and_stored_names_are_still_in_the_source(released):
    promised = {text for kind, _, text in released if kind in interface.CALLS}
    assert sorted(promised - interface.texts_in_source()) == []
