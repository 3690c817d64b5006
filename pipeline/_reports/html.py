"""The report as one web page that needs no other file and no network."""

import base64
import hashlib
from collections.abc import Iterable
from importlib import resources
from string import Template

from burstmend.operators._events import Repair

from .excerpts import WorstExcerpts
from .html_excerpt import excerpt_card
from .html_overview import Overview
from .html_text import count, duration, text

PAGE_VERSION = 1


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def render_html(
    *, name: str, rate: float, channels: int, frames: int, repairs: Iterable[Repair], excerpts: WorstExcerpts
) -> str:
    """`frames` is the input's length. The page's size has a ceiling, however many repairs there are."""
    overview = Overview(repairs, rate=rate, channels=channels, frames=frames)
    body = '<p class="clean">No gaps were found.</p>'
    if overview.outcomes:
        worst = excerpts.worst_first()
        pinned = [excerpt.repair for excerpt in worst]
        body = Template(_asset("gaps.html")).substitute(
            totals=overview.totals(),
            timeline=overview.timeline(pinned),
            excerpts_hidden="" if worst else "hidden",
            excerpts="\n".join(
                excerpt_card(number, excerpt, rate=rate, channels=channels)
                for number, excerpt in enumerate(worst, 1)
            ),
            table_note=overview.table_note(),
            table_rows=overview.table_rows(pinned),
        )
    script = _asset("page.js")
    return Template(_asset("page.html")).substitute(
        version=PAGE_VERSION,
        name=text(name),
        stream=f"{duration(frames / rate)} · {rate:,.10g} Hz · {count(channels, 'channel')}",
        body=body,
        style=_asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
