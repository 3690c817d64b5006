import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile as sf
from support import chord, full_band_pairs, mask_of, pcm16, run_cli, sdr_db, split

import burstmend

RATE = 16000
CLEAN = pcm16(chord(2 * RATE, RATE, 2))
DAMAGED = CLEAN.copy()
DAMAGED[8000:8160] = DAMAGED[20000:20080, 1] = 0


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sf.write("in.wav", DAMAGED, RATE)
    return tmp_path


def read(path="out.wav"):
    return sf.read(path, dtype="int16")[0]


def test_repair_accounts_for_every_gap(folder):
    done = run_cli("repair", "in.wav", "out.wav", "--report", "r.json", "--report", "r.txt")
    assert done.stderr.startswith(b"2 gaps (2 zeros), 15.0 ms of 2.00 s: 2 repaired") and not done.stdout
    assert np.array_equal(read(), burstmend.repair(DAMAGED, RATE, detect=True))
    report = json.loads((folder / "r.json").read_text())
    assert (report["version"], report["frames"]) == (1, 2 * RATE)
    gap = report["gaps"][1]
    assert (gap["start_frame"], gap["stop_frame"], gap["channels"]) == (20000, 20080, [1])
    assert (gap["cause"], gap["model"], gap["outcome"]) == ("zeros", "adaptive", "repaired")
    true_error = np.std((read() - CLEAN)[20000:20080, 1]) / 32768
    assert true_error / 4 < gap["expected_error_rms"] < 4 * true_error
    assert (folder / "r.txt").read_text() == "0.500000\t0.510000\tzeros\n1.250000\t1.255000\tzeros ch2\n"


@pytest.mark.parametrize("form", [(), ("--json",)])
def test_what_detect_prints_goes_back_in(form, folder):
    (folder / "gaps").write_bytes(run_cli("detect", "in.wav", "--fail-if-found", *form, status=1).stdout)
    run_cli("repair", "in.wav", "out.wav", "--gaps", "gaps")
    assert np.array_equal(read(), burstmend.repair(DAMAGED, RATE, detect=True))
    assert not run_cli("detect", "out.wav", "--fail-if-found").stdout


def test_a_gap_list_stands_alone_unless_detect_is_given(folder):
    x = DAMAGED / 32768
    x[25000] = np.nan
    sf.write("float.wav", x, RATE, "FLOAT")
    (folder / "gaps.txt").write_text("0.5\t0.51\t\n9\t9.1\t\n")
    done = run_cli("repair", "float.wav", "a.wav", "--gaps", "gaps.txt")
    assert b"beyond the end" in done.stderr and b"1 repaired, 1 left" in done.stderr
    assert np.array_equal(sf.read("a.wav")[0][8160:], x[8160:], equal_nan=True)
    run_cli("repair", "float.wav", "b.wav", "--gaps", "gaps.txt", "--detect")
    assert sdr_db(CLEAN / 32768, sf.read("b.wav")[0]) > 45


@pytest.mark.parametrize("latency_ms", [0, 30])
def test_latency_replays_a_live_stream(latency_ms, folder):
    trace = mask_of(100, (25, 26), (60, 63))
    (folder / "trace.txt").write_text("".join(str(int(lost)) for lost in trace))
    run_cli("repair", "in.wav", "out.wav", "--gaps", "trace.txt", "--packet", 320, "--latency", latency_ms)
    concealer = burstmend.Concealer(RATE, 2, latency_ms=latency_ms)
    out = [concealer.process(block, lost) for block, lost in zip(split(DAMAGED, [320]), trace, strict=True)]
    assert np.array_equal(read(), np.concatenate([*out, concealer.flush()]))


def test_a_replay_never_looks_past_its_latency(folder):
    (folder / "gaps.txt").write_text("0.5\t0.51\t\n")
    sf.write("later.wav", np.concatenate([DAMAGED[:8200], -DAMAGED[8200:]]), RATE)
    for name in ("in", "later"):
        run_cli("repair", f"{name}.wav", f"{name}-out.wav", "--gaps", "gaps.txt", "--latency", 5)
    assert np.array_equal(read("in-out.wav")[:8120], read("later-out.wav")[:8120])


def test_the_length_changes_only_on_request(folder):
    sf.write("inserted.wav", np.insert(CLEAN, [9000] * 300, 0, axis=0), RATE)
    assert b"1 inserted" in run_cli("repair", "inserted.wav", "kept.wav").stderr
    assert len(read("kept.wav")) == len(CLEAN) + 300
    run_cli("repair", "inserted.wav", "out.wav", "--remove-inserted")
    assert np.array_equal(read(), CLEAN)


def test_a_splice_is_smoothed_only_on_request(folder):
    cut = np.delete(CLEAN, slice(9000, 9333), axis=0)
    sf.write("cut.wav", cut, RATE)
    assert b"1 splice" in run_cli("repair", "cut.wav", "kept.wav").stderr
    assert np.array_equal(read("kept.wav"), cut)
    run_cli("repair", "cut.wav", "out.wav", "--smooth-splices")
    changed = np.flatnonzero((read() != cut).any(axis=1))
    assert changed.min() >= 8960 and changed.max() < 9040
    roughness = [abs(np.diff(x[8950:9050].astype(int), 8, axis=0)).max() for x in (cut, read())]
    assert roughness[1] < roughness[0] / 3


@pytest.mark.parametrize(("method", "low_db", "high_db"), [("window", 120, 200), ("printed", 10, 60)])
def test_the_printed_method_can_be_compared(method, low_db, high_db, rng):
    x, lost = full_band_pairs(4000, 0.7, rng), mask_of(4000, (1500, 1501), (2600, 2601))
    sf.write("pairs.wav", np.where(lost[:, None], np.nan, x), 8000, "DOUBLE")
    run_cli("repair", "pairs.wav", "out.wav", "--layout", "derivative", "--ratio", 0.7, "--method", method)
    assert low_db < sdr_db(x[lost], sf.read("out.wav")[0][lost]) < high_db


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("in.wav out.wav --layout derivative --ratio 1.5", "1.5"),
        ("mono.wav out.wav --layout derivative --ratio 0.7 --report r.json", "even number of channels"),
        ("absent.wav out.wav", "absent.wav"),
        ("text.wav out.wav", "text.wav"),
        ("in.wav ./in.wav --force", "input itself"),
        ("in.wav mono.wav --report r.json", "--force"),
        ("in.wav out.wav --report r.pdf", "r.pdf"),
        ("in.wav out.wav --kinds zeros,gremlins", "gremlins"),
        ("in.wav out.wav --packet 5", "--packet"),
        ("in.wav out.wav --latency -1", "-1"),
        ("in.wav out.wav --quality ultra", "ultra"),
    ],
)
def test_a_refusal_is_one_line_and_leaves_nothing(arguments, words, folder):
    sf.write("mono.wav", CLEAN[:, 0], RATE)
    (folder / "text.wav").write_text("hello")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    message = run_cli("repair", *arguments.split(), status=2).stderr.decode()
    assert words in message and message.count("\n") == 1
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("frames", [0, 1, 5])
def test_empty_and_tiny_files_pass_through(frames):
    sf.write("tiny.wav", CLEAN[:frames], RATE)
    run_cli("repair", "tiny.wav", "out.wav", "--report", "r.html")
    assert np.array_equal(read(), CLEAN[:frames])


def test_folders(folder):
    (folder / "takes" / "day").mkdir(parents=True)
    (folder / "in.wav").rename(folder / "takes" / "day" / "one.wav")
    assert run_cli("detect", "takes", "--fail-if-found", status=1).stdout.startswith(
        b"day/one.wav\t0.500000\t"
    )
    assert json.loads(run_cli("detect", "takes", "--json").stdout)["input"] == "day/one.wav"
    (folder / "takes" / "bad.wav").write_text("hello")
    done = run_cli("repair", "takes", "mended", "--jobs", 2, "--report", "gaps.json", status=2)
    assert b"1 done, 0 skipped, 1 failed" in done.stderr
    assert sdr_db(CLEAN, read("mended/day/one.wav")) > 45
    assert len(json.loads((folder / "mended/day/one.wav.gaps.json").read_text())["gaps"]) == 2
    assert b"0 done, 1 skipped, 1 failed" in run_cli("repair", "takes", "mended", status=2).stderr


def test_the_demo_repairs_both_signals(folder):
    rows = [line.split() for line in run_cli("demo").stdout.decode().splitlines()[1:3]]
    assert [row[0] for row in rows] == ["derivative", "music"]
    assert all(float(row[4]) > float(row[2]) + 10 for row in rows)
    assert len(list((folder / "burstmend-demo").glob("*.wav"))) == 6


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [(["--help"], "numpy streamz"), (["repair", "clean.wav", "out.wav"], "numba scipy distributed")],
)
def test_heavy_libraries_load_only_when_needed(arguments, unwanted):
    sf.write("clean.wav", CLEAN, RATE)
    code = "import atexit, sys, burstmend._cli as c; atexit.register(lambda: print(*sys.modules)); c.main()"
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=True
    )
    loaded = set(done.stdout.splitlines()[-1].split())
    assert "click" in loaded and not loaded & set(unwanted.split())
