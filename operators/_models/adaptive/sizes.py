"""How much of the stream each target gets to see."""

import math
from typing import NamedTuple

_SMALLEST_SCENE = 512
_LARGEST_SCENE = 1 << 18


def time_scale(rate: float) -> float:
    """Frames for each one at 44.1 kHz. Slow streams still need enough samples to learn from."""
    return min(max(rate / 44100, 0.25), 8.0)


def round_scene(frames: float, target_frames: int) -> int:
    """The nearest length with a quick FFT, two or three times a power of two, with room for the target."""
    wanted = min(max(frames, 4.5 * target_frames, _SMALLEST_SCENE), _LARGEST_SCENE)
    octave, upper_half = divmod(round(2 * math.log2(wanted)), 2)
    return (2 + upper_half) << (octave - 1)


def scene_frames(rate: float, longest_gap_frames: int) -> float:
    """Longer gaps need finer spectra, though far less than in proportion."""
    scale = time_scale(rate)
    return 2600 * scale * max(longest_gap_frames / scale, 8) ** 0.3


class Effort(NamedTuple):
    stretches: tuple[float, ...]  # a scene for each, this many times the usual length
    rounds: int  # of weighing the evidence and refilling, after the first fill
    transfer_frames: tuple[int, ...]  # lengths, at 44.1 kHz, of the filters tried from channel to channel
    thorough: bool = False  # also steady the pitch, look for repeats, and try channels mixed and apart


EFFORTS = {
    "fast": Effort((0.25,), 0, (128,)),
    "normal": Effort((1.2,), 2, (128, 2048)),
    "best": Effort((1.0, 2.0, 4.0), 3, (128, 1024, 4096), thorough=True),
}


class Plan(NamedTuple):
    """The sizes, in frames, that follow from a stream's rate and the effort asked for."""

    rate: float
    effort: Effort

    @property
    def join_frames(self) -> int:
        return round(256 * time_scale(self.rate))

    @property
    def span_frames(self) -> int:
        return round(1536 * time_scale(self.rate))

    @property
    def long_enough_frames(self) -> int:
        """Shorter gaps gain nothing from a steadied pitch or a repeat."""
        return round(100 * time_scale(self.rate))

    @property
    def search_frames(self) -> tuple[int, int]:
        """How far before and after a target a repeat may lie: two bars of most music, and one."""
        second = round(min(self.rate, 96000))
        return (4 * second, 2 * second) if self.effort.thorough else (0, 0)

    @property
    def guess_frames(self) -> int:
        """Over this length, an estimate fades into an audible hole."""
        return max(round(0.12 * self.rate), 64)

    @property
    def solved_frames(self) -> int:
        """Over this length, the sides of a gap are extrapolated apart: the solver's cost is quadratic."""
        return min(round(11025 * time_scale(self.rate)), 40000)

    def scenes(self, target_frames: int, longest_gap_frames: int, room_frames: float = math.inf) -> list[int]:
        """Their lengths, the shortest first."""
        usual = scene_frames(self.rate, longest_gap_frames)
        return sorted(
            {round_scene(min(by * usual, room_frames), target_frames) for by in self.effort.stretches}
        )

    def context_frames(self, target_frames: int, longest_gap_frames: int) -> int:
        """On each side."""
        target_frames, gap_frames = (min(n, self.solved_frames) for n in (target_frames, longest_gap_frames))
        return self.scenes(target_frames, gap_frames)[-1] // 2
