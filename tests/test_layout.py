"""How the tests themselves are arranged."""

import re
from pathlib import Path

IMPORT_OF_A_TEST_MODULE = re.compile(r"^\s*(from|import) tests\b.*[. ]test_\w+", re.MULTILINE)


def test_no_module_imports_a_test_module():
    modules = Path(__file__).parent.rglob("*.py")
    assert [str(path) for path in modules if IMPORT_OF_A_TEST_MODULE.search(path.read_text())] == []
