"""Numbers and names as the page shows them. Whatever comes from outside goes through `text`."""

import html
import math

from burstmend.operators._events import Outcome

OUTCOME_LABELS: dict[Outcome, str] = {
    "repaired": "repaired",
    "removed": "cut out",
    "guess": "guessed",
    "left": "left as it was",
}


def text(value: object) -> str:
    """Safe in an element or a quoted attribute, and in UTF-8 even if a file name was not."""
    return html.escape("".join(char if char.isprintable() or char.isspace() else "�" for char in str(value)))


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def clock(seconds: float, decimals: int = 3) -> str:
    minutes, rest = divmod(round(seconds, decimals), 60)
    hours, minutes = divmod(int(minutes), 60)
    tail = f"{rest:0{decimals + 3 if decimals else 2}.{decimals}f}"
    return f"{hours}:{minutes:02}:{tail}" if hours else f"{minutes}:{tail}"


def duration(seconds: float) -> str:
    if seconds >= 60:
        return clock(seconds, 0)
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1000:.3g} ms"


def decibels(value: float | None, unit: str = "dB") -> str:
    return "–" if value is None or not math.isfinite(value) else f"{round(value)} {unit}".replace("-", "−")


def channel_names(channels: tuple[int, ...], total: int) -> str:
    """Counted from 1, as in an editor."""
    if len(channels) in (0, total):
        return "all"
    names = [str(channel + 1) for channel in channels]
    return ", ".join(names if len(names) <= 6 else [*names[:4], f"and {len(names) - 4} more"])


def badge(outcome: Outcome) -> str:
    return f'<span class="badge {text(outcome)}">{OUTCOME_LABELS[outcome]}</span>'


def round_ticks(
    start: float, stop: float, steps: tuple[float, ...] = (1, 2, 5), most: int = 7
) -> list[float]:
    """Up to about `most` multiples of a step, which is one of `steps` times a power of ten."""
    least = (stop - start) / most
    step = min(size * 10.0 ** math.ceil(math.log10(least / size)) for size in steps)
    return [step * index for index in range(math.ceil(start / step), math.floor(stop / step) + 1)]


def axis(labels: list[tuple[float, str]]) -> str:
    """Labels under a picture, each at a share of its width. They are HTML, so they never stretch."""
    ticks = "".join(f'<span style="left:{share:.2%}">{label}</span>' for share, label in labels)
    return f'<div class="axis">{ticks}</div>'
