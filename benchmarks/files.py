"""The command on undamaged sound, beside a soundfile block copy: python benchmarks/files.py RECORDING"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

COMMAND = [sys.executable, "-m", "burstmend"]
COPY = """
import sys, soundfile
with soundfile.SoundFile(sys.argv[1]) as source:
    with soundfile.SoundFile(sys.argv[2], "w", source.samplerate, source.channels, source.subtype) as copy:
        for block in source.blocks(65536):
            copy.write(block)
"""
# In a process of its own: a child's peak memory starts from its parent's.
LOOP = """
import sys, numpy, soundfile
x, rate = soundfile.read(sys.argv[1], always_2d=True)
x = 0.7 * x / abs(x).max() * numpy.hanning(len(x))[:, None] ** 0.25
with soundfile.SoundFile(sys.argv[2], "w", rate, x.shape[1], "PCM_16") as out:
    for start in range(0, frames := int(sys.argv[3]) * 60 * rate, len(x)):
        out.write(x[: frames - start])
"""


def measure(command, output=None):
    """The best of three runs' seconds, and the peak memory in MB."""
    runs = []
    for _ in range(3):
        if output:
            output.unlink(missing_ok=True)
        start = time.perf_counter()
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            sys.exit(f"failed: {command}")
        runs.append((time.perf_counter() - start, usage.ru_maxrss / 1024))
    return min(runs)


def main(recording):
    print("| length | block copy | burstmend repair | ratio | peak memory |\n| --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "in.wav"), Path(folder, "out.wav")
        for minutes in (2, 20):
            subprocess.run([sys.executable, "-c", LOOP, recording, source, str(minutes)], check=True)
            copying, _ = measure([sys.executable, "-c", COPY, source, output], output)
            repairing, megabytes = measure([*COMMAND, "repair", source, output, "--quiet"], output)
            times = f"{copying:.2f} s | {repairing:.2f} s | {repairing / copying:.1f}"
            print(f"| {minutes} min | {times} | {megabytes:.0f} MB |")
    print(f"\n--help: {measure([*COMMAND, '--help'])[0]:.2f} s")


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
