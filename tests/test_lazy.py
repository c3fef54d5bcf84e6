import asyncio
import subprocess
import sys
import textwrap
import threading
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


def test_a_module_that_failed_to_load_is_tried_again(library, tmp_path):
    source, aside = tmp_path / "bulky/__init__.py", tmp_path / "aside"
    source.rename(aside)
    with pytest.raises(FileNotFoundError):
        library.double(4)
    aside.rename(source)
    assert library.double(4) == 8


def test_it_lists_its_names(library):
    assert "ANSWER" in dir(library)


def test_two_threads_that_load_zigpy_from_different_ends_both_finish():
    """One reads an OTA image. It is within zigpy.zcl when the other uses zigpy.zgp."""
    program = """
        import faulthandler, sys, threading
        import sedaemon.radio.ezsp, zigpy.zgp
        faulthandler.dump_traceback_later(60, exit=True)
        within_zcl, within_zgp = threading.Event(), threading.Event()

        def meet(event, arguments):
            file = getattr(arguments[0], "co_filename", "") if event == "exec" else ""
            if file.endswith("zigpy/zcl/__init__.py"):
                within_zcl.set()
                within_zgp.wait()
            elif file.endswith("zigpy/zgp/__init__.py"):
                within_zgp.set()

        sys.addaudithook(meet)
        reader = threading.Thread(target=__import__, args=["zigpy.ota.image"])
        reader.start()
        within_zcl.wait()
        print(zigpy.zgp.GP_ENDPOINT)
        reader.join()
    """
    command = [sys.executable, "-c", textwrap.dedent(program)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.stdout, done.stderr) == ("242\n", "")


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


async def test_an_operation_is_imported_off_the_loop_and_not_used_half_made(monkeypatch):
    steps, is_declared, may_finish = [], threading.Event(), threading.Event()

    def import_slowly(_module):
        steps.append(threading.current_thread())
        operation.operation("token.slow", operation.Scope.READ)(print)
        is_declared.set()
        may_finish.wait(5)
        steps.append("whole")

    async def use():
        await operation.load("token.slow")
        steps.append("used")

    monkeypatch.setattr(operation, "_DECLARED", {})
    monkeypatch.setattr(operation, "_modules", lambda: ["token"])
    monkeypatch.setattr(operation, "importlib", SimpleNamespace(import_module=import_slowly))
    first = asyncio.create_task(use())
    await asyncio.sleep(0)
    is_declared.wait(5)
    second = asyncio.create_task(use())
    await asyncio.sleep(0)
    may_finish.set()
    await asyncio.gather(first, second)
    assert steps[0] is not threading.current_thread()
    assert steps[1:] == ["whole", "used", "used"]
