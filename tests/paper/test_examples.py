import re
import runpy
import sys
from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_tables_show_the_window_beside_the_printed_method(capsys):
    runpy.run_path(str(EXAMPLES / "paper_tables.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.findall(r"Table (\d)", printed) == list("1234567") and "12.0422" in printed
    one_channel, noisy, *two_channels = map(float, re.findall(r", window (\S+)", printed))
    assert max(one_channel, *two_channels) < 1e-3 and noisy < 1


def test_figures_are_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["paper_figures.py", str(tmp_path)])
    runpy.run_path(str(EXAMPLES / "paper_figures.py"), run_name="__main__")
    assert sorted(file.name for file in tmp_path.iterdir()) == [f"figure{n}.png" for n in range(1, 6)]
