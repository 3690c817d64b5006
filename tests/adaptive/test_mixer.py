import base64
import os
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from burstmend.operators._models.adaptive.mixer import Mixer
from burstmend.operators._models.adaptive.weights import WEIGHTS

FIT_SCRIPT = Path(__file__).parents[2] / "training" / "fit_mixer.py"


def test_the_weights_survive_their_text_form():
    assert Mixer.from_text(WEIGHTS).to_text().strip() == WEIGHTS.strip()


def test_weights_of_another_version_are_refused():
    with pytest.raises(ValueError, match="version 99"):
        Mixer.from_text(base64.b64encode(np.array([99, 0], "<f2").tobytes()).decode())


def test_the_fitting_script_writes_weights_that_load(tmp_path):
    output = tmp_path / "weights.py"
    command = [sys.executable, FIT_SCRIPT, output, "--clips", "2", "--gaps", "12"]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    mixer = Mixer.from_text(runpy.run_path(output)["WEIGHTS"])
    assert all(np.isfinite(layer).all() and layer.any() for layer in mixer)
