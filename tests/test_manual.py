import re
import shlex

import click
import pytest
import yaml

from scripts.manual import requirements
from scripts.manual.__main__ import DOCS, PAGES
from sedaemon import yamlfile
from sedaemon.cli.main import sedaemon
from sedaemon.config import Config
from tests.support.outside import ROOT

MANUAL = {page: page.read_text("utf-8") for page in (ROOT / "README.md", *DOCS.glob("*.md"))}
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def examples(*languages):
    for page, text in MANUAL.items():
        yield from ((page.name, code) for kind, code in BLOCK.findall(text) if kind in languages)


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", MANUAL[page]), re.MULTILINE)
    return {re.sub(r"\]\(.*?\)|[^\w -]", "", h).lower().replace(" ", "-") for h in headings}


@pytest.mark.parametrize("name", PAGES)
def test_generated_pages_are_current(name):
    assert (DOCS / name).read_text("utf-8") == PAGES[name](), "run scripts/docs"


def test_every_test_that_a_clause_names_exists():
    source = "\n".join(file.read_text("utf-8") for file in (ROOT / "tests").rglob("test_*.py"))
    defined = set(re.findall(r"^(?:async )?def (test_\w+)", source, re.MULTILINE))
    rows = [row for chapter in requirements.chapters() for row in chapter.rows]
    named = {name for row in rows for name in row.tests}
    assert named
    assert named - defined == set()


def test_the_readme_lists_every_page():
    readme = MANUAL[ROOT / "README.md"]
    assert [page.name for page in DOCS.glob("*.md") if f"(docs/{page.name})" not in readme] == []


def test_links_lead_to_files_and_headings():
    broken = []
    for page, text in MANUAL.items():
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text)):
            target = (page.parent / name).resolve() if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert broken == []


def test_the_examples_use_commands_and_options_that_exist():
    shown = [
        (page, line)
        for page, code in examples("sh", "console")
        for line in re.findall(r"^ *(?:\$ |sudo )?sedaemon (.*)", code, re.MULTILINE)
    ]
    assert shown
    for page, line in shown:
        words, command = shlex.split(line, comments=True), sedaemon
        while isinstance(command, click.Group):
            command = command.get_command(click.Context(command), words.pop(0))
        assert command, f"{page}: {line}"
        known = {name for option in command.params for name in option.opts + option.secondary_opts}
        assert {word for word in words if word.startswith("--")} <= known, f"{page}: {line}"


def test_the_examples_of_configuration_are_valid(tmp_path):
    checked = 0
    for page, code in examples("yaml"):
        keys = yaml.load(code, yaml.BaseLoader)
        # Not a tariff, a backup, or another program's file.
        if 2 * len(keys.keys() & Config.model_fields.keys()) > len(keys):
            rest = {"role": "esi", "radio": {"port": "/dev/ttyUSB0"}, "currency": "GBP"}
            device = {"role": "meter", "install_code": "83FE D340 7A93 2B70"}
            if keys.get("role", "esi") != "esi" or "services" in keys.get("tunneling", ()):
                rest |= device
            yamlfile.load(yaml.safe_dump(rest | keys), Config, page, tmp_path)
            checked += 1
    assert checked > 15


def test_the_messages_in_troubleshooting_are_the_products():
    source = "".join(file.read_text("utf-8") for file in (ROOT / "sedaemon").rglob("*.py"))
    source = re.sub(r'"\n *f?"', "", source)  # a message that is split over lines
    page = MANUAL[DOCS / "troubleshooting.md"]
    quoted = re.findall(r'"(.*?)"', "\n".join(re.findall(r"^\| (.*?) \|", page, re.MULTILINE)))
    parts = [part.strip() for message in quoted for part in message.split("…")]
    assert parts
    assert [part for part in parts if part not in source] == []
