"""One gap up close: waveform, spectrogram and sound, before and after."""

import math

import numpy as np

from burstmend.operators._samples import Floats

from . import html_media as media
from .excerpts import Clip, Excerpt
from .html_text import axis, badge, clock, decibels, duration, round_ticks, text

_WIDTH, _HEIGHT = 1000, 200  # of the waveform's own coordinates
_ENVELOPE_COLUMNS = 500
_LEAST_MARGIN_FRAMES = 48
_SPECTRUM_SECONDS = 0.023


def excerpt_card(number: int, excerpt: Excerpt, *, rate: float, channels: int) -> str:
    repair, scales = excerpt.repair, _Scales(excerpt, rate)
    facts = [duration((repair.stop_frame - repair.start_frame) / rate), text(repair.cause)]
    if channels > 1:
        facts.append(f"channel {excerpt.channel + 1} shown")
    if repair.expected_sdr_db is not None:
        facts.append(f"expected SDR {decibels(repair.expected_sdr_db)}")
    if excerpt.start_frame > repair.start_frame:
        facts.append("only its end is shown")
    if repair.outcome == "left":
        panels = scales.panel("As it is", excerpt.before, "before")
    else:
        panels = scales.panel("Before", excerpt.before, "before") + scales.panel(
            "After", excerpt.after, "after"
        )
    return (
        f'<article id="excerpt-{number}"><h3><span class="pin">{number}</span>'
        f"{clock(repair.start_frame / rate)}{badge(repair.outcome)}<small>{' · '.join(facts)}</small></h3>"
        f'<div class="panels">{panels}</div></article>'
    )


class _Scales:
    """Both panels are drawn to the scales of the repaired clip: the damage may be any value at all."""

    def __init__(self, excerpt: Excerpt, rate: float) -> None:
        self._rate, self._start_frame = rate, excerpt.start_frame
        gap, self._frames = excerpt.before.gap, len(excerpt.before.samples)
        margin = max(gap.stop - gap.start, _LEAST_MARGIN_FRAMES)
        self._zoom = slice(max(gap.start - margin, 0), max(min(gap.stop + margin, self._frames), 1))
        self._gap_start = excerpt.repair.start_frame - excerpt.start_frame

        finite = excerpt.after.samples[np.isfinite(excerpt.after.samples)]
        self._peak = float(np.abs(finite).max(initial=0)) or 1.0
        self._offset = float(np.mean(finite / self._peak)) if finite.size else 0.0
        shown = self._normalised(excerpt.after)[self._zoom]
        shown = shown[np.isfinite(shown)]
        low, high = (shown.min(), shown.max()) if shown.size else (0.0, 0.0)
        self._middle, self._swing = (low + high) / 2, 1.15 * (high - low) or 1.0

        self._window_frames = 2 ** int(np.clip(round(math.log2(rate * _SPECTRUM_SECONDS)), 6, 12))
        self._top_db = max(self._spectrogram_db(excerpt.after).max(), -150.0)

    def _normalised(self, clip: Clip) -> Floats:
        """Scaled so that the repaired clip peaks at 1, with NaN wherever there is no number."""
        with np.errstate(over="ignore"):
            return np.where(np.isfinite(clip.samples), np.clip(clip.samples / self._peak, -4, 4), np.nan)

    def _spectrogram_db(self, clip: Clip) -> Floats:
        return media.spectrogram_db(np.nan_to_num(self._normalised(clip) - self._offset), self._window_frames)

    def panel(self, title: str, clip: Clip, kind: str) -> str:
        player = ""
        if self._rate >= media.LOWEST_PLAYABLE_RATE:
            sound = media.wav_uri(np.nan_to_num(self._normalised(clip)) * min(self._peak, 1), self._rate)
            player = f'<audio controls aria-label="{title}" src="{sound}"></audio>'
        return (
            f'<figure class="{kind}"><figcaption>{title}</figcaption>'
            f"{self._waveform(clip)}{self._spectrogram(clip)}{player}</figure>"
        )

    def _waveform(self, clip: Clip) -> str:
        first, span = self._zoom.start, max(self._zoom.stop - self._zoom.start - 1, 1)
        values = self._normalised(clip)[self._zoom]
        x = np.arange(len(values), dtype=np.float64) * (_WIDTH / span)
        y = np.clip(0.5 - (values - self._middle) / self._swing, 0.01, 0.99) * _HEIGHT
        # The marked trace joins the good sample on each side.
        inside = slice(max(clip.gap.start - first - 1, 0), clip.gap.stop - first + 1)
        ahead, behind = slice(inside.start + 1), slice(inside.stop - 1, None)
        left, right = ((edge - first - 0.5) * _WIDTH / span for edge in (clip.gap.start, clip.gap.stop))
        unit, name = (1000, "ms") if span < 2 * self._rate else (1, "s")
        start, stop = ((frame - self._gap_start) * unit / self._rate for frame in (first, first + span))
        labels = [
            ((mark - start) / (stop - start), f"{mark:g} {name}".replace("-", "−"))
            for mark in round_ticks(start, stop)
        ]
        return (
            f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" preserveAspectRatio="none" '
            'role="img" aria-label="Waveform">'
            f'<rect x="{left:.0f}" width="{max(right - left, 3):.0f}" height="{_HEIGHT}"/>'
            f'<path d="{_path(x[ahead], y[ahead])}{_path(x[behind], y[behind])}"/>'
            f'<path class="gap" d="{_path(x[inside], y[inside])}"/></svg>{axis(labels)}'
        )

    def _spectrogram(self, clip: Clip) -> str:
        frames, nyquist = len(clip.samples), self._rate / 2
        decade = 10.0 ** math.floor(math.log10(nyquist / 1.5))
        frequencies = "".join(
            f'<span style="bottom:{media.frequency_height(hertz / nyquist):.1%}">'
            f"{f'{hertz / 1000:g} kHz' if hertz >= 1000 else f'{hertz:g} Hz'}</span>"
            for hertz in (decade / 10, decade * 0.4, decade, decade * 4)
            if 0.01 < hertz / nyquist < 0.85
        )
        start, stop = self._start_frame / self._rate, (self._start_frame + self._frames) / self._rate
        marks = round_ticks(start, stop, most=6)
        decimals = max(0, math.ceil(-math.log10(marks[1] - marks[0]) - 1e-6))
        picture = media.spectrogram_uri(self._spectrogram_db(clip), self._top_db)
        return (
            f'<div class="spectrogram" style="width:{min(frames / self._frames, 1):.1%}">'
            f'<img alt="Spectrogram" src="{picture}">{frequencies}<i></i>'
            f'<b style="left:{(clip.gap.start + clip.gap.stop) / 2 / frames:.1%}"></b></div>'
            + axis([((mark - start) / (stop - start), clock(mark, decimals)) for mark in marks])
        )


def _path(x: Floats, y: Floats) -> str:
    """A line through the points, broken at NaN. Where they outnumber the pixels, through their extremes."""
    if not len(x):
        return ""
    columns = math.ceil((x[-1] - x[0]) * _ENVELOPE_COLUMNS / _WIDTH)
    if len(x) > 2 * columns > 0:
        firsts = np.arange(columns) * len(x) // columns
        x = np.repeat(x[firsts], 2)
        y = np.stack([np.fmin.reduceat(y, firsts), np.fmax.reduceat(y, firsts)], axis=1).ravel()
    present = np.isfinite(y)
    joined = np.r_[False, present[:-1]]
    return "".join(
        f"{' ' if line else 'M'}{across:.0f} {down:.1f}"
        for across, down, line in zip(x[present], y[present], joined[present], strict=True)
    )
