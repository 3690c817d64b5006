"""`repair_gaps` as one stage of a streamz graph: after a scipy filter, and before a level meter."""

import numpy as np
from scipy import signal
from streamz import Stream

import burstmend

RATE = 48000
BLOCK_FRAMES = 480
HIGH_PASS = signal.butter(2, 10, "highpass", fs=RATE, output="sos")


def remove_offset(state: np.ndarray, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """NaN would stay in a recursive filter for ever, so the filter skips lost samples and hands them on."""
    known = np.isfinite(block)
    filtered = block.copy()
    if known.any():
        filtered[known], state = signal.sosfilt(HIGH_PASS, block[known], zi=state)
    return state, filtered


def level_db(block: np.ndarray) -> float:
    return float(10 * np.log10(np.mean(np.nan_to_num(block) ** 2) + 1e-12))


def main() -> tuple[list[float], list[float]]:
    microphone = Stream()
    filtered = microphone.accumulate(remove_offset, start=np.zeros((1, 2)), returns_state=True)
    mended = filtered.repair_gaps(rate=RATE, latency_ms=20)
    mended.gaps.sink(lambda gap: print(f"dropout at {gap.start_frame / RATE:.2f} s"))
    without = filtered.map(level_db).sink_to_list()
    with_repair = mended.map(level_db).sink_to_list()

    seconds = np.arange(2 * RATE) / RATE
    sound = 0.05 + 0.3 * np.sin(2 * np.pi * 440 * seconds) + 0.2 * np.sin(2 * np.pi * 1234 * seconds)
    for number, block in enumerate(sound.reshape(-1, BLOCK_FRAMES)):
        microphone.emit(np.full_like(block, np.nan) if number % 50 == 40 else block)
    burstmend.finish(microphone)

    print(f"lowest reading: {min(without):.1f} dB without repair, {min(with_repair):.1f} dB with it")
    return without, with_repair


if __name__ == "__main__":
    main()
