"""The page that lists every `StoredValue`, from the declarations in the source."""

import ast
from collections.abc import Iterator
from pathlib import Path

import sedaemon

SOURCE = Path(sedaemon.__file__).parent
INTRODUCTION = """\
# Stored values

`scripts/docs` writes this page from the source. Each row is one `StoredValue`, which is kept as
JSON in the table `named_values`. Its name and its JSON are part of the
[stored format](architecture.md#stored-state). Braces mark a part of the name that varies. The
values of a prepayment account are stored under `prepayment/{commodity}/`, and those of the price
and calendar stores under the name of their store.

| Name | Type | Declared in `sedaemon/` |
|---|---|---|
"""


def page() -> str:
    """Return the page as Markdown."""
    return INTRODUCTION + "".join(sorted(_rows()))


def _rows() -> Iterator[str]:
    for path in SOURCE.rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text("utf-8"))):
            match call:
                case ast.Call(
                    func=ast.Name("StoredValue" | "account_value"),
                    args=[ast.Constant() | ast.JoinedStr() as name, kind, *_],
                ):
                    text = ast.unparse(name).removeprefix("f").strip("'")
                    shown_type = ast.unparse(kind).replace("|", r"\|")
                    yield f"| `{text}` | `{shown_type}` | `{path.relative_to(SOURCE)}` |\n"
