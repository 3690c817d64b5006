"""The command as people run it: in pipes, on damaged files, and interrupted."""

import os
import select
import signal
import subprocess
import sys

import numpy as np
import pytest
import soundfile as sf
from formats.helpers import (
    RATE,
    chunk,
    ffmpeg,
    music,
    needs_ffmpeg,
    needs_posix,
    needs_sox,
    read,
    saved,
    wav_bytes,
)
from formats.movies import make
from support import run_cli, sdr_db

pytestmark = [needs_posix, pytest.mark.slow]
COMMAND = [sys.executable, "-m", "burstmend"]
CLEAN, GAP = music(RATE), slice(20000, 20100)
DAMAGED = CLEAN.copy()
DAMAGED[GAP] = 0
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "bufsize": 0}


def assert_mended(samples):
    assert sdr_db(CLEAN[GAP], samples[GAP]) > 15
    assert np.array_equal(np.delete(samples, GAP, 0), np.delete(CLEAN, GAP, 0))


def test_a_crashed_take_keeps_its_chunks(tmp_path):
    bext = chunk(b"bext", bytes(602))
    source = saved(tmp_path / "a.wav", wav_bytes(DAMAGED, before=bext, data_size=0))
    assert b"recovered all" in run_cli("repair", source, tmp_path / "b.wav").stderr
    assert_mended(sf.read(tmp_path / "b.wav", dtype="int16")[0])
    assert bext in (tmp_path / "b.wav").read_bytes()


@needs_ffmpeg
def test_between_two_ffmpegs():
    done = run_cli(
        "repair", "-", "-", "-q", input=ffmpeg("-i", "-", "-f", "wav", "-", input=wav_bytes(DAMAGED))
    )
    assert_mended(
        np.frombuffer(ffmpeg("-i", "-", "-f", "s16le", "-", input=done.stdout), "<i2").reshape(-1, 2)
    )
    assert not done.stderr


@needs_sox
def test_between_two_soxes():
    def sox(data, *arguments):
        return subprocess.run(["sox", *arguments], input=data, capture_output=True, check=True).stdout

    raw = ("-t", "s16", "-L", "-r", str(RATE), "-c", "2", "-")
    done = run_cli("repair", "-", "-", "-q", input=sox(DAMAGED.tobytes(), *raw, "-t", "wav", "-"))
    assert_mended(np.frombuffer(sox(done.stdout, "-t", "wav", "-", *raw), "<i2").reshape(-1, 2))
    assert not done.stderr


def test_sound_comes_out_while_the_input_is_open_and_a_closed_pipe_is_quiet():
    with subprocess.Popen([*COMMAND, "repair", "-", "-", "--latency", "20"], **PIPES) as process:
        process.stdin.write(wav_bytes(CLEAN[:4000], data_size=0xFFFFFFFF))
        heard = b""
        while CLEAN[:2000].tobytes() not in heard:
            assert select.select([process.stdout], [], [], 60)[0], "nothing came out"
            heard += (more := process.stdout.read(65536))
            assert more, process.stderr.read()
        process.stdout.close()
        process.stdin.write(CLEAN[4000:8000].tobytes())
        process.stdin.close()
        assert process.stderr.read() == b""


def test_redirected_output_gets_its_true_length_and_never_the_input(tmp_path):
    source = saved(tmp_path / "a.wav", wav_bytes(CLEAN))
    with open(tmp_path / "b.wav", "wb") as output:
        subprocess.run([*COMMAND, "repair", source, "-", "-q"], stdout=output, check=True)
    with open(source, "ab") as output:
        assert subprocess.run([*COMMAND, "repair", source, "-"], stdout=output).returncode == 2
    assert source.read_bytes() == (tmp_path / "b.wav").read_bytes() == wav_bytes(CLEAN)


def test_a_gap_list_on_standard_input(tmp_path):
    source = saved(tmp_path / "a.wav", wav_bytes(DAMAGED))
    run_cli("repair", source, tmp_path / "b.wav", "--gaps", "-", input=b"start_frame,end_frame\n20000,20100")
    assert_mended(read(tmp_path / "b.wav")[0])


def test_a_videos_lost_packet_is_repaired_with_no_list(tmp_path):
    options = {"codec_options": {"frame_size": "480"}, "video": "mpeg4", "second_track": CLEAN}
    source = make(
        tmp_path / "a.mkv", CLEAN, "flac", edit=lambda packets: packets[:40] + packets[41:], **options
    )
    run_cli("repair", source, tmp_path / "b.mkv", "--track", 1)
    samples, _ = read(tmp_path / "b.mkv", track=1)
    lost = slice(40 * 480, 41 * 480)
    assert sdr_db(CLEAN[lost], samples[lost]) > 15
    assert np.array_equal(np.delete(samples, lost, 0), np.delete(CLEAN, lost, 0))


def test_raw_output_of_a_file_with_a_header(tmp_path):
    source = saved(tmp_path / "a.wav", wav_bytes(CLEAN))
    assert run_cli("repair", source, "-", "--raw", "s16be").stdout == CLEAN.astype(">i2").tobytes()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_no_file(tmp_path, number):
    with subprocess.Popen([*COMMAND, "repair", "-", tmp_path / "a.flac"], **PIPES) as process:
        process.stdin.write(wav_bytes(CLEAN[:0]))
        while not os.listdir(tmp_path):
            process.stdin.write(CLEAN.tobytes())
        process.send_signal(number)
        assert process.wait(60) == 128 + number
        assert b"Traceback" not in process.stderr.read()
    assert not os.listdir(tmp_path)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_is_one_line():
    with open("/dev/full", "wb") as full:
        done = subprocess.run(
            [*COMMAND, "repair", "-", "-"], input=wav_bytes(CLEAN), stdout=full, stderr=subprocess.PIPE
        )
    assert (done.returncode, done.stderr) == (
        2,
        b"burstmend: cannot write standard output: No space left on device\n",
    )


def test_a_folder_is_mirrored_and_resumed(tmp_path):
    (tmp_path / "in/day 2").mkdir(parents=True)
    saved(tmp_path / "in/day 2/a.wav", wav_bytes(DAMAGED))
    saved(tmp_path / "in/bad.wav", b"hello")
    arguments = ("repair", tmp_path / "in", tmp_path / "out", "--jobs", 2)
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True)
    assert done.returncode and b"bad.wav" in done.stderr and b"Traceback" not in done.stderr
    assert_mended(read(tmp_path / "out/day 2/a.wav")[0])
    (tmp_path / "in/bad.wav").unlink()
    assert b"1 skipped" in run_cli(*arguments).stderr


def test_ctrl_c_ends_the_workers_and_leaves_no_file(tmp_path):
    (tmp_path / "in").mkdir()
    with open(tmp_path / "in/long.wav", "wb") as file:
        file.write(wav_bytes(CLEAN[:0], data_size=2**31))
        file.truncate(44 + 2**31)  # sparse, and far too long to end before the signal
    command = [*COMMAND, "repair", tmp_path / "in", tmp_path / "out"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as process:
        while not list(tmp_path.glob("out/.*")):
            assert not select.select([process.stderr], [], [], 0.01)[0], process.stderr.read()
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=60)[1].strip() == b"burstmend: interrupted"
    assert not os.listdir(tmp_path / "out")
    (tmp_path / "in/long.wav").unlink()
