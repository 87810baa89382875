"""The `csmri` command inside the tests' process."""

import sys

import pytest

from gadgets.cli.main import main


@pytest.fixture
def csmri(monkeypatch, capsys):
    """Runs the command with these words, and gives its status, output and errors."""

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["csmri", *map(str, words)])
        with pytest.raises(SystemExit) as leaving:
            main()
        return leaving.value.code, *capsys.readouterr()

    monkeypatch.delenv("CSMRI_DEBUG", raising=False)
    monkeypatch.setattr("gadgets.cli.main._leave_stuck_threads", lambda status: None)
    return run
