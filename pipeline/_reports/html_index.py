"""The page that leads to the review pages of a folder."""

import html
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from string import Template
from typing import Any, NamedTuple
from urllib.parse import quote

from .findings import STATUS_LABELS
from .html import PAGE_VERSION
from .html_text import asset, text
from .wording import count, duration

_HEAD_BYTES = 4096
_SUMMARY = re.compile(r'<meta name="burstmend-summary" content="([^"]*)">')


class IndexEntry(NamedTuple):
    name: str
    page: Path | None  # None if the recording failed
    failure: str = ""


def _summary_of(page: Path) -> dict[str, Any]:
    """Each page states its totals in its head, so that those of an earlier run count too."""
    try:
        with page.open("rb") as file:
            found = _SUMMARY.search(file.read(_HEAD_BYTES).decode(errors="replace"))
        return dict(json.loads(html.unescape(found[1]))) if found else {}
    except (OSError, ValueError):
        return {}


def is_index(path: Path) -> bool:
    return "recordings" in _summary_of(path)


def _row(entry: IndexEntry, summary: dict[str, Any], folder: Path) -> str:
    if entry.page is None:
        failure = f'<td class="failure" colspan="{len(STATUS_LABELS) + 1}">{text(entry.failure)}'
        return f'<tr><th scope="row"><bdi>{text(entry.name)}</bdi>{failure}'
    link = quote(os.fsencode(Path(os.path.relpath(entry.page, folder)).as_posix()))
    cells = f"<td>{duration(summary['seconds']) if summary else ''}"
    for status in reversed(STATUS_LABELS):
        cells += f'<td class="{status}">' + (f"{summary[status]:,}" if status in summary else "")
    return f'<tr><th scope="row"><a href="{link}"><bdi>{text(entry.name)}</bdi></a>{cells}'


def render_index(entries: Iterable[IndexEntry], folder: Path) -> str:
    """Failures come first, then the recordings that most need a look. The index lies in `folder`."""
    rows = [(entry, _summary_of(entry.page) if entry.page else {}) for entry in entries]

    def need(row: tuple[IndexEntry, dict[str, Any]]) -> list[int]:
        entry, summary = row
        return [entry.page is None, *(summary.get(status, 0) for status in reversed(STATUS_LABELS))]

    rows.sort(key=need, reverse=True)
    headings = "".join(f"<th>{label}" for label in ["recording", "length", *reversed(STATUS_LABELS.values())])
    lines = "\n".join(_row(entry, summary, folder) for entry, summary in rows)
    return Template(asset("page.html")).substitute(
        version=PAGE_VERSION,
        summary=text(json.dumps({"recordings": len(rows)})),
        name=text(folder.resolve().name),
        subtitle=f"{count(len(rows), 'recording')}; those that most need a look come first",
        body=f'<div class="index"><table><thead><tr>{headings}</thead>\n<tbody>{lines}</tbody></table></div>',
        style=asset("page.css"),
        scripts="'none'",
        data="",
    )
