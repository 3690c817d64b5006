import json
import sys

import numpy as np
import pytest
from support import run_cli, sdr_db

import burstmend
from burstmend._cli.plots import plot_analysis
from burstmend.operators import paper
from burstmend.operators._protect.design import Design
from burstmend.operators._protect.interleave import Interleaver


def full_band(frames, ratio, pairs, rng):
    """Unit-power noise that fills its band, as (f, f′/ω) or as f alone."""
    width = 1 + pairs
    frequency = np.fft.rfftfreq(width * frames) * 2 / ratio
    spectrum = (rng.normal(size=(len(frequency), 2)) @ [1, 1j]) * (frequency < 1)
    signal = np.fft.irfft([spectrum, 1j * frequency * spectrum][:width]).T[::width]
    return signal / signal[:, 0].std()


def test_stability_figures_are_the_papers():
    analysis = burstmend.analyze(ratio=0.7, lost=[24, 0, 16, 8])
    assert (analysis.pattern, analysis.pattern_spacing) == ((0, 8, 16, 24), 8)
    assert analysis.s11_range + analysis.s22_range == pytest.approx((0.903, 0.926, 0.470, 0.535), abs=5e-4)
    assert analysis.bounds == pytest.approx((0.859, 0.984, 0.430, 0.603), abs=5e-4)
    assert sum(analysis.eigenvalues) == pytest.approx(8 * 0.7) and not analysis.triangular
    assert burstmend.analyze(ratio=0.7, lost=range(3, 60, 10)).triangular
    assert burstmend.analyze(ratio=0.6, burst_frames=6).condition_number == pytest.approx(3.675e7, rel=1e-3)
    alone = burstmend.analyze(ratio=0.6, burst_frames=6, pairs=False)
    assert alone.condition_number == pytest.approx(30769, abs=1) and alone.bounds is None
    assert not burstmend.analyze(ratio=0.8, burst_frames=12).condition_resolved


@pytest.mark.parametrize(
    ("pairs", "burst", "spacing"), [(True, 1, 1), (True, 2, 1), (True, 6, 2), (True, 300, 4), (False, 5, 1)]
)
def test_expected_sdr_is_what_repair_delivers(pairs, burst, spacing):
    analysis = burstmend.analyze(ratio=0.7, burst_frames=burst, pairs=pairs, snr_db=70)
    predicted = analysis.interleavings[spacing - 1]
    rng = np.random.default_rng(0)
    stored = full_band(100000, 0.7, pairs, rng) + rng.normal(scale=10**-3.5, size=(100000, 1 + pairs))
    wire = np.zeros((100000, 1), bool)
    for start in range(2000, 96000, 700 if burst < 10 else 5000):
        wire[start : start + burst] = True
    delay = predicted.latency_frames // max(spacing - 1, 1)
    lost = Interleaver(spacing, delay, np.zeros(1, bool), inverse=True).push(wire)[:, 0]
    band = {"layout": "derivative", "ratio": 0.7} if pairs else {"band_hz": 2800}
    repaired = burstmend.repair(stored, 8000, missing=lost, **band)
    assert sdr_db(stored[lost], repaired[lost]) == pytest.approx(predicted.expected_sdr_db, abs=2)


def test_smallest_interleaving_and_protect_agree():
    analysis = burstmend.analyze(ratio=0.7, burst_ms=20, source_rate=48000)
    design = Design(ratio=0.7, burst_ms=20, source_rate=48000)
    smallest = analysis.smallest_interleaving
    assert smallest == analysis.protect_interleaving and smallest.spacing == design.spacing == 4
    assert smallest.latency_frames == Interleaver(4, design.branch_delay_frames, np.zeros(2)).delay_frames
    assert smallest.latency_ms == pytest.approx(1000 * smallest.latency_frames / design.rate)
    assert analysis.protect_latency_ms == design.protect_latency_ms + design.unprotect_latency_ms
    assert max(each.expected_sdr_db for each in analysis.interleavings[:3]) < 60 <= smallest.expected_sdr_db


def test_when_interleaving_is_needless_or_useless():
    far_apart = burstmend.analyze(ratio=0.7, lost=[-(10**6), 10**6], rate=8000)
    assert far_apart.smallest_interleaving.latency_ms == 0 and far_apart.protect_interleaving is None
    assert far_apart.expected_sdr_db == pytest.approx(far_apart.isolated_sdr_db, abs=0.5)
    noisy = burstmend.analyze(ratio=0.7, burst_frames=8, snr_db=40)
    assert noisy.smallest_interleaving is None and noisy.isolated_sdr_db < 40
    assert burstmend.analyze(ratio=0.02, burst_ms=0.1).protect_interleaving is None


def test_finite_window_on_the_papers_hardest_example():
    exact = np.stack(paper.ferreira_signal(1.2 * np.arange(-66, 68)), axis=1) / [1, np.pi]
    lost = np.isin(np.arange(-66, 68), range(-2, 4))
    repaired = burstmend.repair(exact, 1000, missing=lost, layout="derivative", ratio=0.6)
    assert np.abs((repaired - exact) * [1, np.pi]).max() < 1e-3


@pytest.mark.parametrize(("method", "least", "most"), [("printed", 11, 13), ("tikhonov", 0.3, 1.1)])
def test_printed_methods_in_the_pipeline(method, least, most):
    exact = np.stack(paper.ferreira_signal(1.2 * np.arange(-500, 501)), axis=1) / [1, np.pi]
    lost = np.isin(np.arange(-500, 501), range(-2, 4))
    repaired = burstmend.repair(exact, 1000, missing=lost, layout="derivative", ratio=0.6, method=method)
    assert least < np.abs(repaired - exact).max() < most


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one way"),
        ({"lost": [0], "burst_ms": 1}, "exactly one way"),
        ({"lost": [0], "ratio": 1.0}, "not 1.0"),
        ({"lost": []}, "one or more"),
        ({"lost": 5}, "not 5"),
        ({"lost": [1, 1]}, "more than once"),
        ({"lost": range(10**12)}, "as a burst"),
        ({"lost": [0, 10**9]}, "0 to 1000000000"),
        ({"burst_frames": 0}, "not 0"),
        ({"burst_frames": 2.5}, "not 2.5"),
        ({"burst_ms": np.nan}, "not nan"),
        ({"burst_ms": 1e308}, "not 1e\\+308 ms"),
        ({"burst_ms": 1, "rate": -8000}, "not -8000"),
        ({"burst_ms": 1, "rate": 8000, "source_rate": 8000}, "not both"),
        ({"lost": [0], "snr_db": np.inf}, "not inf"),
        ({"lost": [0], "wanted_sdr_db": np.nan}, "not nan"),
    ],
)
def test_bad_questions_are_named(options, message):
    with pytest.raises(burstmend.ParameterError, match=message):
        burstmend.analyze(**{"ratio": 0.7, **options})


def test_command_text_and_plot(tmp_path):
    plot = tmp_path / "plot.png"
    text = run_cli("analyze", "--ratio", 0.63, "--lost", "0,11:13,15:18:2", "--plot", plot).stdout.decode(
        "ascii"
    )
    assert "0.493672+0.017983i" in text and "interleave by 2" in text
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert b"--force" in run_cli("analyze", "--ratio", 0.5, "--lost", 0, "--plot", plot, status=2).stderr


def test_command_json():
    fields = json.loads(run_cli("analyze", "--ratio", 0.7, "--burst", 2, "--json").stdout)
    analysis = burstmend.analyze(ratio=0.7, burst_ms=2)
    assert (fields["version"], fields["source_rate"], len(fields["eigenvalues"])) == (1, 44100, 134)
    assert fields["smallest_interleaving"] == pytest.approx(vars(analysis.smallest_interleaving))
    assert fields["bounds"]["alpha11"] == 0.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], b"--burst-frames"),
        (["--lost", "1,x"], b"'x'"),
        (["--lost", "0:9:0"], b"'0:9:0'"),
        (["--lost", "5:2"], b"'5:2'"),
    ],
)
def test_command_refuses_in_one_line(arguments, message):
    error = run_cli("analyze", "--ratio", 0.7, *arguments, status=2).stderr
    assert message in error and error.count(b"\n") == 1


def test_plot_says_what_is_missing(tmp_path, monkeypatch):
    analysis = burstmend.analyze(ratio=0.6, burst_frames=3, pairs=False)
    plot_analysis(analysis, tmp_path / "plot.svg")
    with pytest.raises(burstmend.ParameterError, match=r"plot\.doc"):
        plot_analysis(analysis, tmp_path / "plot.doc")
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(burstmend.BurstmendError, match="pip install matplotlib"):
        plot_analysis(analysis, tmp_path / "plot.png")
    assert [file.name for file in tmp_path.iterdir()] == ["plot.svg"]
