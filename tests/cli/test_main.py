import signal
import subprocess
import sys
from pathlib import Path

import pytest

import gadgets
from gadgets.cli import options
from gadgets.cli.main import COMMANDS
from gadgets.errors import ConfigError

ROOT = Path(__file__).parents[2]


def test_help_lists_every_command_and_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "gadgets", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"torch", "numpy", "h5py", "matplotlib", "zmq", "dask", "rich"}
    assert all(f"\n  {name} " in result.stdout for name in COMMANDS)


def test_every_public_name_exists():
    assert all(getattr(gadgets, name).__name__ == name for name in gadgets.__all__)


def test_the_reference_page_is_current(csmri):
    page = (ROOT / "docs" / "gadgets.md").read_text("utf-8")
    cure = "run: csmri gadgets --markdown > docs/gadgets.md"
    assert csmri("gadgets", "--markdown") == (0, page, ""), cure


def test_gadgets_shows_each_property(csmri):
    status, output, _ = csmri("gadgets", "IterativeRecon")
    assert status == 0
    assert output.startswith("IterativeReconGadget\n")
    assert "iterations = " in output
    assert "EspiritGadget\n" not in output
    assert "EspiritGadget\n" in csmri("gadgets")[1]


def test_info_shows_the_configs_and_verified_weights(csmri):
    from gadgets.solver.weights import shipped_weights

    status, output, _ = csmri("info")
    assert status == 0
    assert all(word in output for word in (gadgets.__version__, "wavelet", "verified"))
    assert all(checksum in output for checksum in shipped_weights().values())


def test_a_failure_is_one_line_of_plain_text(csmri):
    error = "csmri: error: there is no gadget 'Esprit'; did you mean 'EspiritGadget'?\n"
    assert csmri("gadgets", "Esprit") == (1, "", error)
    assert csmri("gadgets", "--no-such-option")[0] == 2


def test_an_unforeseen_failure_hides_its_traceback_unless_asked(csmri, monkeypatch):
    def fail():
        raise RuntimeError("two\nlines \x1b[2J")

    monkeypatch.setattr("gadgets.stream.registry.classnames", fail)
    status, _, error = csmri("gadgets")
    assert (status, error.count("\n")) == (1, 1)
    assert r"RuntimeError: two lines \x1b[2J" in error
    monkeypatch.setenv("CSMRI_DEBUG", "1")
    with pytest.raises(RuntimeError):
        csmri("gadgets")


def test_set_takes_everything_after_the_first_equals_sign():
    assert options.settings(["A.b=1", " A.c =x=y", "A.b=2"]) == {"A.b": "2", "A.c": "x=y"}
    with pytest.raises(ConfigError, match="write --set"):
        options.settings(["A.b"])


STUCK = """
import sys
from gadgets import Gadget
from gadgets.cli import info, main
from gadgets.stream.runner import run_chain

def source():
    yield "ready"
    sys.stdin.buffer.read()

def run():
    for message in run_chain("stuck", {"Idle": Gadget()}, None, source()):
        print(message, flush=True)

info.info = run
main.main()
"""


def test_ctrl_c_ends_a_scan_whose_input_is_blocked():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    prelude = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with subprocess.Popen([sys.executable, "-c", prelude + STUCK, "info"], **pipes) as process:
        assert process.stdout.readline() == b"ready\n"
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        assert process.stderr.read().strip() == b""
