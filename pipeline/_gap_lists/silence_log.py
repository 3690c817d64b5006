"""The log of ffmpeg's silencedetect filter."""

import re
from collections.abc import Iterator

from burstmend._files.problems import warn
from burstmend._files.text import ListError

from . import limits
from .rows import Row
from .times import Time

# The log counts channels from 0; the form that the ametadata filter prints counts them from 1.
_EVENT = re.compile(
    r"(?:channel: (?P<index>\d{1,4}) \| )?silence_(?P<edge>start|end)(?:\.(?P<number>\d{1,4}))?"
    r"[:=]\s*(?P<time>[^\s|]*)"
)
# Before release 7, ffmpeg prints six digits. From 100 s on, that is whole milliseconds or worse.
_ROUNDED_TIME = re.compile(r"(?=[\d.]{3,7}$)\d{3,}(\.\d*)?")


def looks_like_silence_log(text: str) -> bool:
    return ("silence_" in text and _EVENT.search(text) is not None) or text.startswith(
        ("ffmpeg version", "Input #0")
    )


def _channel(event: re.Match[str]) -> str:
    return str(int(event["index"]) + 1) if event["index"] else event["number"] or ""


def silence_rows(text: str, name: str) -> Iterator[Row]:
    limits.check_rough_count(text, "silence_start")
    starts: dict[str, Time] = {}
    late_times = []
    for number, line in enumerate(text.split("\n"), 1):
        if not (event := _EVENT.search(line)):
            continue
        channel = _channel(event)
        time = Time(number, event["time"], "seconds")
        if re.match(r"\d{3}", time.text):
            late_times.append(time)
        if (event["edge"] == "start") == (channel in starts):
            raise ListError("silence_start and silence_end do not take turns; is a line missing?", number)
        if event["edge"] == "end":
            yield Row(starts.pop(channel), time, channels=channel)
        else:
            # A codec's delay can put the first sample just before 0.
            starts[channel] = time._replace(text="0") if time.text.startswith("-") else time
    for start in starts.values():
        warn(name, f"line {start.place}: this silence has no end, and is skipped")
    if late_times and all(_ROUNDED_TIME.fullmatch(time.text) for time in late_times):
        warn(
            name,
            f"line {late_times[0].place} and later: ffmpeg has rounded these times to six digits, "
            "so they may miss a gap's edges; `burstmend detect` finds them exactly",
        )
