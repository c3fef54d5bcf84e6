from pathlib import Path

from scripts.manual import access, configuration, conformance, stored_values

DOCS = Path(__file__).resolve().parents[2] / "docs"
PAGES = {
    "access.md": access.page,
    "configuration.md": configuration.page,
    "conformance.md": conformance.page,
    "stored-values.md": stored_values.page,
}

if __name__ == "__main__":
    for name, page in PAGES.items():
        (DOCS / name).write_text(page(), "utf-8")
