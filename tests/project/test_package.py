import configparser
import subprocess
import sys
from pathlib import Path

import burstmend

ROOT = Path(__file__).parents[2]


def test_every_folder_is_packaged():
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    folders = {
        ".".join([prefix, *path.parent.relative_to(ROOT / top).parts])
        for top, prefix in (("pipeline", "burstmend"), ("operators", "burstmend.operators"))
        for path in (ROOT / top).rglob("__init__.py")
    }
    assert set(config["options"]["packages"].split()) == folders


def test_the_folder_names_stay_free_for_users(tmp_path):
    code = "from importlib.util import find_spec as f; print(f('pipeline'), f('operators'))"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "None None\n"


def test_operators_know_nothing_of_the_pipeline():
    code = (
        "import burstmend.operators as o, pkgutil, sys\n"
        "for m in pkgutil.walk_packages(o.__path__, 'burstmend.operators.'): __import__(m.name)\n"
        "print([m for m in sys.modules if m.startswith(('streamz', 'soundfile', 'burstmend._'))])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


def test_every_public_name_loads():
    assert all(getattr(burstmend, name).__name__ == name for name in burstmend.__all__)
