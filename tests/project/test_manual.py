"""Every `python` and `sh` block of the manual runs, page by page, in a folder that holds a damaged in.wav."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import soundfile as sf
from support import chord, mask_of, pcm16

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", list(filter(snippets, PAGES)), ids=lambda page: page.name)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    lost = mask_of(3 * 44100, (22050, 22491), (66150, 66300), (100000, 100900))
    sf.write("in.wav", pcm16(chord(len(lost), channels=2)) * ~lost[:, None], 44100)
    namespace = {}
    for language, code in snippets(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif all(shutil.which(tool) for tool in ("ffmpeg", "sox") if tool in code):
            done = subprocess.run(
                ["bash", "-euo", "pipefail", "-c", code], capture_output=True, text=True, input=""
            )
            assert done.returncode == 0, f"{code}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
