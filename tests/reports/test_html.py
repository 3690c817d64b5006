import base64
import hashlib
import io
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
import soundfile as sf
from support import chord, pcm16, run_cli

from burstmend._reports.excerpts import WorstExcerpts
from burstmend._reports.html import render_html
from burstmend._reports.html_text import clock, duration
from burstmend.operators._events import Repair
from burstmend.operators._samples import SampleFormat

pytestmark = pytest.mark.filterwarnings("error")


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.source, self.elements, self.text = source, [], ""
        self.feed(source.encode().decode())

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data + " "

    def all(self, tag):
        return [attributes for name, attributes in self.elements if name == tag]

    def files(self, tag):
        return [io.BytesIO(base64.b64decode(each["src"].partition(",")[2])) for each in self.all(tag)]


def gap(start, stop, error=0.01, outcome="repaired", model="adaptive"):
    figures = (error, 20.0) if outcome in ("repaired", "guess") else ()
    return Repair(start, stop, (0,), "zeros", model, outcome, *figures)


def render(clean, repairs, *, rate=8000, name="take.wav", damage=0):
    damaged = clean.copy()
    excerpts = WorstExcerpts(rate, clean.shape[1], SampleFormat.from_dtype(clean.dtype))
    for each in repairs:
        damaged[each.start_frame : each.stop_frame] = damage
        excerpts.add_repair(each)
    excerpts.add_input(damaged)
    excerpts.add_output(clean)
    frames, channels = clean.shape
    return Page(
        render_html(
            name=name, rate=rate, channels=channels, frames=frames, repairs=repairs, excerpts=excerpts
        )
    )


def test_clips_are_the_sound_before_and_after():
    clean = pcm16(chord(16000, 8000, 2))
    before, after = (sf.read(file, dtype="int16") for file in render(clean, [gap(8000, 8100)]).files("audio"))
    expected = clean[4000:12100, 0].copy()
    assert after[1] == 8000 and np.array_equal(after[0][80:-80], expected[80:-80])
    expected[4000:4100] = 0
    assert np.array_equal(before[0][80:-80], expected[80:-80])


def test_clips_of_a_high_rate_keep_their_pitch_and_level():
    tone = 0.5 * np.sin(2 * np.pi * 1000 / 192000 * np.arange(192000))[:, None]
    sound, rate = sf.read(render(tone, [gap(96000, 96100)], rate=192000).files("audio")[1])
    assert rate == 48000 and np.abs(np.fft.rfft(sound)).argmax() == 1000
    assert np.abs(sound).max() == pytest.approx(0.5, abs=0.01)


def test_spectrograms_show_the_tone_and_the_click():
    from matplotlib.image import imread

    tone = 0.5 * np.cos(2 * np.pi / 8 * np.arange(16000))[:, None]
    before, after = (
        imread(file)[..., :3].sum(axis=2) for file in render(tone, [gap(8000, 8008)]).files("img")
    )
    rows, columns = after.shape
    assert abs(after[:, 50].argmax() - rows / 2) <= 2  # the square root of 1 kHz / 4 kHz
    assert before[10, columns // 2] > after[10, columns // 2] + 0.5
    assert np.array_equal(before[:, :50], after[:, :50])


def test_names_stay_text_and_nothing_is_fetched():
    name = '</title><img src="x.png"> & $body \udcff\u202e.wav'
    page = render(chord(8000), [gap(4000, 4010, model="<b>mine")], name=name)
    assert page.text.count('</title><img src="x.png"> & $body ��.wav') == 2 and "<b>mine" in page.text
    assert len(page.all("script")) == 1 and len(page.all("img")) == 2
    links = [
        attributes[key] for _, attributes in page.elements for key in ("src", "href") if key in attributes
    ]
    assert all(link.startswith(("data:", "#")) for link in links)
    assert {link[1:] for link in links if link[0] == "#"} == {each["id"] for each in page.all("article")}


def test_ten_thousand_gaps_make_a_small_page_that_lists_the_urgent_ones():
    repairs = [gap(50 * i, 50 * i + 9, error=1e-6 * i) for i in range(10000)]
    repairs[3], repairs[4] = gap(150, 151, outcome="left"), gap(200, 201, 1e-9, "guess")
    page = render(chord(500000), repairs, rate=44100)
    assert len(page.source) < 2e6 and len(re.sub('"data:[^"]*"', "", page.source)) < 350e3
    assert "10,000 gaps" in page.text and "9,998 repaired" in page.text
    assert len(page.all("tr")) == 1001 and "of 10,000" in page.text
    first_frames = re.findall(r"<tr><td>.*?<td>([\d,]+)", page.source)
    assert first_frames[:3] + first_frames[-1:] == ["150", "200", "450,100", "499,950"]


@pytest.mark.parametrize("frames", [0, 8000])
def test_no_gaps(frames):
    page = render(chord(frames), [])
    assert "No gaps were found" in page.text and not page.all("table")


def test_without_the_stream_there_is_still_a_table():
    excerpts, repairs = WorstExcerpts(8000, 1, SampleFormat.from_dtype(float)), [gap(5, 9)]
    excerpts.add_repair(repairs[0])
    page = Page(render_html(name="-", rate=8000, channels=1, frames=99, repairs=repairs, excerpts=excerpts))
    assert len(page.all("tr")) == 2 and not page.all("article")


@pytest.mark.parametrize("rate", [0.01, 100, 44100, 2e7])
@pytest.mark.parametrize(
    ("clean", "repair", "damage"),
    [
        (chord(3000), gap(1000, 1100), np.nan),
        (chord(3000), gap(0, 1), np.inf),
        (chord(3000) * 1e-300, gap(2999, 3000), 1e300),
        (chord(3000) * 1e300, gap(1000, 1100, error=1e200), 0),
        (chord(3000) + 1013, gap(1000, 1001), -9999),
        (chord(3000), gap(1000, 1000, outcome="left"), 0),
        (np.zeros((3000, 1)), gap(1000, 1100, error=0.0), 0),
        (np.full((3000, 1), np.nan), gap(0, 3000, outcome="left"), np.nan),
        (np.zeros((1, 1)), gap(0, 1, outcome="guess"), np.nan),
    ],
)
def test_odd_signals_are_drawn(clean, repair, damage, rate):
    page = render(clean, [repair], rate=rate, damage=damage)
    panels = 1 if repair.outcome == "left" else 2
    assert len(page.all("img")) == panels and len(page.all("audio")) == panels * (rate > 3000)
    assert not re.search(r"nan|inf", re.sub('"data:[^"]*"', "", page.source))


def test_times_round_as_a_whole():
    assert [clock(59.9996), clock(3599.9999), clock(61.25, 0)] == ["1:00.000", "1:00:00.000", "1:01"]
    assert [duration(0.99999), duration(1 / 44100), duration(7200)] == ["1 s", "0.0227 ms", "2:00:00"]


def test_report_from_a_pipe(tmp_path):
    samples = pcm16(chord(24000, 8000))
    samples[12000:12040] = 0
    options = ["--raw", "s16le", "--rate", 8000, "--channels", 1, "--report", tmp_path / "r.html"]
    repaired = np.frombuffer(run_cli("repair", "-", "-", *options, input=samples.tobytes()).stdout, np.int16)
    before, after = Page((tmp_path / "r.html").read_text("utf-8")).files("audio")
    assert not sf.read(before)[0][4000:4040].any()
    assert np.array_equal(sf.read(after, dtype="int16")[0][4000:4040], repaired[12000:12040])


USER = """
addEventListener("load", () => {
  const frames = () => [...document.querySelectorAll("td:nth-child(2)")].map((cell) => cell.textContent);
  const seen = { pictures: [...document.images].map((image) => image.naturalWidth) };
  for (const order of ["rising", "falling"]) {
    document.querySelectorAll("th button")[9].click();
    seen[order] = frames();
  }
  document.querySelector(".timeline rect:last-child").dispatchEvent(new Event("click"));
  seen.found = document.querySelector(".found").cells[1].textContent;
  seen.seconds = [...document.querySelectorAll("audio")].map((audio) => audio.duration);
  document.title = JSON.stringify(seen);
});
"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_in_a_browser(tmp_path):
    repairs = [gap(4000, 4080, 0.1), gap(6000, 6080, outcome="left"), gap(9000, 9080, 0.001)]
    permit = f"script-src 'sha256-{base64.b64encode(hashlib.sha256(USER.encode()).digest()).decode()}'"
    source = render(chord(16000, 8000), repairs).source.replace("script-src", permit)
    page = tmp_path / "page.html"
    page.write_text(source.replace("</body>", f"<script>{USER}</script></body>"), "utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, timeout=120, check=True).stdout.decode()
    assert json.loads(re.search("<title>(.*?)</title>", shown)[1]) == {
        "pictures": [400] * 5,
        "rising": ["9,000", "4,000", "6,000"],
        "falling": ["4,000", "9,000", "6,000"],
        "found": "9,000",
        "seconds": [1.01] * 5,
    }
