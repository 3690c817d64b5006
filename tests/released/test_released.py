"""Files that the first release wrote still open, whole."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from support import run_cli, sdr_db

import burstmend

HERE = Path(__file__).parent
ORIGINAL, RATE = sf.read(HERE / "original.flac", dtype="int16")


@pytest.mark.parametrize("burst_frames", [0, 100])
def test_a_protected_stream_gives_back_its_sound(burst_frames):
    def with_burst(block):
        block = block.copy()
        block[3000 : 3000 + burst_frames] = 0
        return block

    source = burstmend.from_soundfile(HERE / "protected-v1.wav")
    node = source.map(with_burst).unprotect()
    blocks = node.sink_to_list()
    bursts = node.events.sink_to_list()
    source.run()
    restored = np.concatenate(blocks)
    assert (node.rate, restored.shape, restored.dtype) == (RATE, ORIGINAL.shape, ORIGINAL.dtype)
    assert sdr_db(ORIGINAL[200:-200], restored[200:-200]) > 60
    assert [(burst.start_frame, burst.stop_frame) for burst in bursts] == (
        [(3000, 3100)] if burst_frames else []
    )


@pytest.mark.slow
def test_a_report_serves_as_a_gap_list_and_keeps_its_fields(tmp_path):
    lost = np.zeros(ORIGINAL.shape, bool)
    lost[2000:2080] = True
    lost[5000:5040, 1] = True
    sf.write(tmp_path / "damaged.wav", ORIGINAL * ~lost, RATE)
    lists = ["--gaps", HERE / "report-v1.json", "--report", tmp_path / "report.json"]
    run_cli("repair", tmp_path / "damaged.wav", tmp_path / "mended.wav", *lists)

    mended = sf.read(tmp_path / "mended.wav", dtype="int16")[0]
    assert np.array_equal(mended[~lost], ORIGINAL[~lost])
    assert sdr_db(ORIGINAL[lost], mended[lost]) > 20
    old = json.loads((HERE / "report-v1.json").read_text())
    new = json.loads((tmp_path / "report.json").read_text())
    assert old.keys() <= new.keys()
    for old_gap, new_gap in zip(old["gaps"], new["gaps"], strict=True):
        assert old_gap.keys() <= new_gap.keys()
        for field in ("start_frame", "stop_frame", "start_s", "length_ms", "channels"):
            assert new_gap[field] == old_gap[field]


@pytest.mark.slow
def test_an_analysis_keeps_its_fields():
    old = json.loads((HERE / "analyze-v1.json").read_text())
    new = json.loads(run_cli("analyze", "--ratio", 0.7, "--lost", "0:32:8", "--json").stdout)
    assert old.keys() <= new.keys()
    assert np.allclose(new["eigenvalues"], old["eigenvalues"])
