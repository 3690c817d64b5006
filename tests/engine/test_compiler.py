"""No state of the cache may stop a kernel from running."""

import importlib.util
import sys

import pytest
from click.testing import CliRunner

from burstmend._cli import compile as compile_command
from burstmend.operators._dsp import compiler
from burstmend.operators._errors import BurstmendError


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Each call imports a kernel afresh, as a new process would."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(sys, "prefix", str(tmp_path / "environment"))
    monkeypatch.setattr(compiler, "user_cache_dir", lambda *_: str(tmp_path / "user"))
    source = tmp_path / "site-packages" / "scaling.py"
    source.parent.mkdir()

    def load(factor=2):
        source.write_text(
            f"from {compiler.__name__} import compiled\nF = {factor}\n@compiled\ndef scale(x): return F * x"
        )
        compiler._source_digest.cache_clear()
        module = importlib.util.module_from_spec(importlib.util.spec_from_file_location("scaling", source))
        monkeypatch.setitem(sys.modules, "scaling", module)
        exec(compile(source.read_text(), str(source), "exec"), vars(module))
        return module.scale

    return load


def is_cached(kernel):
    assert kernel(21) == 42
    return bool(kernel.stats.cache_hits)


def test_a_kernel_is_kept_outside_the_installed_modules_until_its_source_changes(new_kernel, tmp_path):
    assert [is_cached(new_kernel()), is_cached(new_kernel())] == [False, True]
    assert [path.name for path in (tmp_path / "site-packages").iterdir()] == ["scaling.py"]
    assert new_kernel(3)(1) == 3


@pytest.mark.parametrize(
    "spoil", [lambda _: b"", lambda old: old[:-99], lambda old: old[:900] + b"??" + old[902:]]
)
def test_a_damaged_file_is_replaced(new_kernel, tmp_path, spoil):
    is_cached(new_kernel())
    (file,) = tmp_path.rglob("*.nbi")
    file.write_bytes(spoil(file.read_bytes()))
    assert [is_cached(new_kernel()), is_cached(new_kernel())] == [False, True]


def test_the_users_cache_stands_in_for_the_environments(new_kernel, tmp_path):
    (tmp_path / "environment").touch()
    assert [is_cached(new_kernel()), is_cached(new_kernel())] == [False, True]
    assert len(list((tmp_path / "user").iterdir())) == 1


def test_a_cache_that_can_only_be_read_is_used(new_kernel, monkeypatch):
    is_cached(new_kernel())
    monkeypatch.setattr(compiler, "writable_cache_folder", lambda: None)
    assert is_cached(new_kernel())


def test_with_nowhere_to_write_kernels_run_and_the_command_says_why_it_cannot(new_kernel, tmp_path):
    (tmp_path / "environment").touch()
    (tmp_path / "user").touch()
    assert not is_cached(new_kernel())
    error = CliRunner().invoke(compile_command.command).exception
    assert isinstance(error, BurstmendError) and "NUMBA_CACHE_DIR" in str(error)


@pytest.mark.parametrize("is_terminal", [False, True])
def test_compiling_is_announced_once_and_only_on_a_terminal(new_kernel, monkeypatch, caplog, is_terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    caplog.set_level("WARNING", "burstmend")
    compiler._announce.cache_clear()
    kernel = new_kernel()
    assert (kernel(1), kernel(0.5)) == (2, 1)
    assert ["compiling" in message for message in caplog.messages] == [True] * is_terminal


@pytest.mark.slow
def test_the_command_runs_every_kind_of_repair():
    result = CliRunner().invoke(compile_command.command)
    assert result.exit_code == 0, result.exception
    assert str(compiler.writable_cache_folder()) in result.output
