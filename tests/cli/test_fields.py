"""Options that take their choices, defaults and help from an operation."""

import subprocess
import sys
from typing import Annotated, get_origin

import click
import pytest
from click.testing import CliRunner
from pydantic import TypeAdapter

from sedaemon.cli.fields import RequestField
from sedaemon.cli.main import sedaemon
from sedaemon.headend.registry import find


def commands(command=sedaemon):
    yield command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name))


def test_every_command_has_its_help():
    for command in commands():
        assert "Options:" in command.get_help(click.Context(command))


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        ("message send", "--importance [low|medium|high|critical] Default: low."),
        ("message list", "--limit INTEGER Default: 20."),
        ("log list", "--own Only this daemon's own logs."),
        ("log clear", "{tamper|fault|general|security|network|all}"),
    ],
)
def test_help_shows_what_the_operation_declares(command, shown):
    result = CliRunner().invoke(sedaemon, [*command.split(), "--help"])
    assert shown in " ".join(result.output.split())


def test_every_choice_may_be_typed_in_upper_case():
    kinds = (parameter.type for command in commands() for parameter in command.params)
    for kind in {each for each in kinds if isinstance(each, RequestField) and each.choices}:
        field = find(kind.operation).request.model_fields[kind.field]
        adapter = TypeAdapter(Annotated[field.annotation, None, *field.metadata])
        is_list = get_origin(field.annotation) in (list, tuple)
        for choice in kind.choices:
            given = [[choice], [choice.upper()]] if is_list else [choice, choice.upper()]
            assert adapter.validate_python(given[0]) == adapter.validate_python(given[1])


@pytest.mark.parametrize("command", ["--help", "status", "message send hi --importance high"])
def test_running_a_command_does_not_import_the_operations(command, tmp_path):
    config = tmp_path / "sedaemon.yaml"
    config.write_text("state_dir: .\n")
    line = [sys.executable, "-X", "importtime", "-m", "sedaemon", "--config", config]
    done = subprocess.run([*line, *command.split()], capture_output=True, text=True, check=False)
    assert "Commands:" in done.stdout or "No daemon is running" in done.stderr
    assert "pydantic" not in done.stderr
