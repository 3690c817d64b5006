"""The review page: one file that needs no other, and no network. Its scripts are the .js files here."""

import base64
import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from string import Template
from typing import Any

from burstmend.operators._events import Gap, Repair

from .excerpts import Excerpt
from .findings import STATUS_LABELS, Finding, is_mended, status_of
from .html_overview import Overview
from .html_text import asset, script_json, text
from .listing import json_entry, json_head
from .log import Totals
from .rerun import Rerun, shell_line
from .wording import clock, count, duration

PAGE_VERSION = 2
_SCRIPTS = ("clips.js", "drawing.js", "decisions.js", "review.js")
_MOST_NAMED_CHANNELS = 6
_CAUSES_IN_WORDS = {
    "marked": "listed",
    "packet": "a lost packet",
    "nan": "no values",
    "sentinel": "a no-data value",
    "zeros": "digital silence",
    "held": "a stuck value",
    "repeat": "a stutter",
    "muted": "a sudden hush",
    "corrupt": "wrong samples",
    "static": "a burst of static",
    "foreign": "sound from elsewhere",
    "inserted": "a stall",
    "splice": "a skip",
}


def _channel_fact(excerpt: Excerpt, channels: int) -> str:
    """Counted from 1, as in an editor."""
    hit = [channel + 1 for channel in excerpt.finding.channels or range(channels)]
    if len(hit) == 1:
        return f"channel {hit[0]}"
    if len(hit) == channels:
        names = "all channels"
    elif len(hit) <= _MOST_NAMED_CHANNELS:
        names = "channels " + ", ".join(map(str, hit))
    else:
        names = count(len(hit), "channel")
    return f"{names} (channel {excerpt.channel + 1} is shown)" if excerpt.clip else names


def _facts(excerpt: Excerpt, rate: float, channels: int) -> list[str]:
    finding = excerpt.finding
    facts: list[str] = [_CAUSES_IN_WORDS.get(finding.cause, finding.cause)]
    if finding.confidence is not None:
        facts.append(f"{finding.confidence:.0%} likely to be damage")
    if channels > 1:
        facts.append(_channel_fact(excerpt, channels))
    if isinstance(finding, Repair) and finding.expected_sdr_db is not None:
        facts.append(f"error expected {finding.expected_sdr_db:.0f} dB below the sound")
    if isinstance(finding, Repair) and finding.source_frame is not None:
        facts.append(f"filled from {clock(finding.source_frame / rate)}")
    if excerpt.is_partial:
        facts.append("only its end is shown")
    return facts


def _why_no_choice(excerpt: Excerpt, rerun: Rerun | None) -> str | None:
    if rerun is None:
        return "A protected stream does not line up with its sound, so there is nothing to compare."
    if excerpt.finding.cause == "packet" and rerun.fills_lost_packets:
        return "The file itself lacks this sound, so no gap list changes what is done about it."
    if excerpt.clip and not excerpt.clip.has_after:
        return "This one cannot be filled. If it is too long, --max-gap raises the limit."
    return None


def _list_entry(finding: Finding, rate: float, channels: int) -> dict[str, Any]:
    entry = json_entry(finding, rate, channels)
    return {key: entry[key] for key in ("start_frame", "stop_frame", "channels", "cause")}


def _item(excerpt: Excerpt, rate: float, channels: int, rerun: Rerun | None) -> dict[str, Any]:
    finding = excerpt.finding
    frames = finding.stop_frame - finding.start_frame
    clip = excerpt.clip and {key: value for key, value in asdict(excerpt.clip).items() if key != "packed"}
    return {
        "gap": _list_entry(finding, rate, channels),
        "status": status_of(finding),
        "label": STATUS_LABELS[status_of(finding)],
        "isMended": is_mended(finding),
        "time": clock(finding.start_frame / rate),
        "length": duration(frames / rate) if frames else "cut",
        "confidence": "" if finding.confidence is None else f"{finding.confidence:.0%}",
        "facts": _facts(excerpt, rate, channels),
        "whyNoChoice": _why_no_choice(excerpt, rerun),
        "clip": clip,
    }


def _data_elements(
    head: dict[str, Any], repairs: Iterable[Repair], excerpts: list[Excerpt], rerun: Rerun | None
) -> Iterator[str]:
    items = [_item(excerpt, head["rate"], head["channels"], rerun) for excerpt in excerpts]
    review = {
        "id": hashlib.sha256(json.dumps([head, items]).encode()).hexdigest()[:16],
        "head": head,
        "listStem": re.sub(r"[^\w.-]+", "_", Path(head["input"]).stem[:60], flags=re.ASCII).lstrip("-."),
        "command": rerun and shell_line(rerun.words),
        "items": items,
    }
    yield f'<script type="application/json" id="review">{script_json(review)}</script>\n'

    # The saved list must also hold the repairs that there is no room to show.
    yield '<script type="application/json" id="unlisted">['
    listed = {excerpt.finding for excerpt in excerpts}
    unlisted = (repair for repair in repairs if rerun and is_mended(repair) and repair not in listed)
    for number, repair in enumerate(unlisted):
        yield "," * bool(number) + script_json(
            [repair.start_frame, repair.stop_frame, repair.channels, repair.cause]
        )
    yield "]</script>\n"

    for number, excerpt in enumerate(excerpts):
        if excerpt.clip:
            packed = base64.b64encode(excerpt.clip.packed).decode()
            yield f'<script type="application/octet-stream" id="clip-{number}">{packed}</script>\n'


def _overflow_note(shown: int, total: int) -> str:
    if shown == total:
        return ""
    return (
        f"These are the {shown:,} most doubtful of {total:,}. The saved list keeps the rest as they are, "
        "and a .json report lists them all."
    )


def html_pieces(
    repairs: Iterable[Repair],
    suspects: Iterable[Gap],
    excerpts: list[Excerpt],
    *,
    name: str,
    channels: int,
    totals: Totals,
    rerun: Rerun | None,
) -> Iterator[str]:
    """`repairs` is read twice. Without `rerun`, the page only informs."""
    overview = Overview(chain(repairs, suspects), rate=totals.rate, channels=channels, frames=totals.frames)
    body = '<p class="clean">No gaps were found.</p>'
    script = ""
    if overview.statuses:
        body = Template(asset("gaps.html")).substitute(
            totals=overview.totals(),
            timeline=overview.timeline(),
            overflow_note=_overflow_note(len(excerpts), overview.statuses.total()),
            pipe_note="Pipe the sound in or out as you did before." if rerun and "-" in rerun.words else "",
        )
        script = '"use strict";\n' + "\n".join(map(asset, _SCRIPTS))
    seconds = totals.frames / totals.rate
    stream = [duration(seconds), f"{totals.rate:,.8g} Hz", count(channels, "channel")]
    stream += [f"calibrated {calibration}" for calibration in totals.calibration]
    top, bottom = asset("page.html").split("$data")
    yield Template(top).substitute(
        version=PAGE_VERSION,
        summary=text(json.dumps({"seconds": seconds, **overview.statuses})),
        name=text(name),
        subtitle=text(" · ".join(stream)),
        body=body,
        style=asset("page.css"),
        scripts=f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'",
    )
    if script:
        yield from _data_elements(json_head(name, channels, totals), repairs, excerpts, rerun)
        yield f"<script>{script}</script>"
    yield bottom
