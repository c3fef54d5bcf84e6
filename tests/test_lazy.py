import subprocess
import sys
import textwrap
from types import SimpleNamespace

import pytest

from sedaemon.headend import operation
from sedaemon.lazy import defer


@pytest.fixture
def library(tmp_path, monkeypatch):
    (tmp_path / "bulky").mkdir()
    (tmp_path / "bulky/__init__.py").write_text("ANSWER = 42\ndef double(n):\n    return 2 * n\n")
    (tmp_path / "bulky/small.py").write_text("SIZE = 1\n")
    monkeypatch.syspath_prepend(tmp_path)
    defer("bulky", functions=("double",))
    yield sys.modules["bulky"]
    for name in ("bulky", "bulky.small"):
        sys.modules.pop(name, None)


def test_importing_does_not_run_it_but_using_does(library):
    import bulky.small
    from bulky import double

    assert bulky.small.SIZE == 1
    assert "ANSWER" not in vars(library)
    assert double(4) == 8
    assert vars(library)["ANSWER"] == 42


def test_a_missing_name_is_an_attribute_error(library):
    assert not hasattr(library, "QUESTION")
    assert library.ANSWER == 42


def test_the_daemon_leaves_the_bulk_of_zigpy_unloaded_and_usable():
    program = """
        import sys
        import sedaemon.daemon, sedaemon.radio.ezsp, sedaemon.radio.xbee
        print([name for name in ("zigpy.zcl", "cryptography") if name in sys.modules])
        import bellows.zigbee.application, zigpy.ota.image, zigpy.state
        print(zigpy.state.Key().tx_counter, "zigpy.zcl" in sys.modules)
    """
    command = [sys.executable, "-c", textwrap.dedent(program)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.stdout.splitlines() == ["[]", "0 True"], done.stderr


def test_each_operation_is_found_by_its_first_word(monkeypatch):
    # Those of extensions, which other tests may have left, are closures.
    ours = {
        name: each for name, each in operation.operations().items() if not each.function.__closure__
    }
    assert len(ours) > 100

    def declare_again(module):
        declared.update({n: each for n, each in ours.items() if each.function.__module__ == module})

    monkeypatch.setattr(operation, "_DECLARED", declared := {})
    monkeypatch.setattr(operation, "importlib", SimpleNamespace(import_module=declare_again))
    for name, each in ours.items():
        declared.clear()
        assert operation.find(name) is each
