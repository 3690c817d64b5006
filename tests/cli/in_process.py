"""The command without the second or two that a new process takes to start."""

import subprocess
import warnings
from unittest import mock

import pytest
from click.testing import CliRunner

from burstmend._cli import main
from burstmend.operators._engine.finder import GapFinder


def run_here(*arguments, status=0):
    """Like `support.run_cli`, but the command has no standard input or binary output."""
    with (
        mock.patch("sys.argv", ["burstmend", *map(str, arguments)]),
        mock.patch("signal.signal"),
        mock.patch("burstmend.operators._engine.workers.allow_forking"),
        warnings.catch_warnings(),
        CliRunner().isolation() as (stdout, stderr, _),
    ):
        with pytest.raises(SystemExit) as end:
            main()
        done = subprocess.CompletedProcess(
            arguments, end.value.code or 0, stdout.getvalue(), stderr.getvalue()
        )
    assert done.returncode == status, done.stderr.decode()
    return done


def pretend_suspects(monkeypatch, *suspects):
    """Every stream has these suspects and no others, whatever the detector thinks."""

    def take_suspects(finder):
        return list(vars(finder).setdefault("pretended", iter(suspects)))

    monkeypatch.setattr(GapFinder, "take_suspects", take_suspects)
