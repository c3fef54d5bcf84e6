"""The standard's mandatory clauses and their tests, from the files in clauses/."""

from collections.abc import Iterator
from pathlib import Path
from typing import Self

import yaml
from pydantic import BaseModel, model_validator

from scripts.manual import table

_INTRODUCTION = """\
## Mandatory clauses

Each row is a requirement in our words, with the tests that check it. Run one with
`scripts/test -m "" -k NAME`. Recommendations are left out.
Unless a row says otherwise, it is about EZSP
sticks; [radios.md](radios.md) has all that an XBee does differently.

Of {total} rows, {limited} have a **limit** of a radio, and {unmet} are **not met**, or not in full.
"""


class Requirement(BaseModel, extra="forbid"):
    clause: str
    rule: str
    # Names of test functions.
    tests: list[str] = []
    # What a radio keeps us from doing.
    limit: str | None = None
    # What the daemon itself does not do.
    unmet: str | None = None

    @model_validator(mode="after")
    def _is_accounted_for(self) -> Self:
        if not (self.tests or self.limit or self.unmet):
            raise ValueError(f"{self.clause} needs tests, limit or unmet")
        return self


class Chapter(BaseModel, extra="forbid"):
    title: str
    rows: list[Requirement]


def chapters() -> list[Chapter]:
    files = sorted(Path(__file__).with_name("clauses").glob("*.yaml"))
    return [Chapter.model_validate(yaml.safe_load(file.read_text("utf-8"))) for file in files]


def sections() -> Iterator[str]:
    read = chapters()
    rows = [row for chapter in read for row in chapter.rows]
    yield _INTRODUCTION.format(
        total=len(rows),
        limited=sum(row.limit is not None for row in rows),
        unmet=sum(row.unmet is not None for row in rows),
    )
    for chapter in read:
        yield f"### {chapter.title}\n"
        yield table(["Clause", "Requirement", "Tests", "Exceptions"], map(_cells, chapter.rows))


def _cells(row: Requirement) -> list[str]:
    tests = "<br>".join(f"`{name}`" for name in row.tests)
    labelled = (("Not met", row.unmet), ("Limit", row.limit))
    exceptions = " ".join(f"**{label}:** {text}" for label, text in labelled if text)
    return [row.clause, row.rule, tests, exceptions]
