"""Packet loss traces: text of 0 and 1, and ITU-T G.192 patterns."""

import re

import numpy as np

from burstmend._files.text import COMMENT, ListError, quote
from burstmend.operators._samples import Mask

_G192_GOOD, _G192_ERASED = 0x6B21, 0x6B20
_G192_STARTS = {b"\x21\x6b": "<u2", b"\x20\x6b": "<u2", b"\x6b\x21": ">u2", b"\x6b\x20": ">u2"}
_ZERO_FRACTION = re.compile(r"(?<![\d.])([01])(?:\.0*(?:e[-+]?0+)?|e[-+]?0+)(?![\d.])", re.IGNORECASE)
_NOT_AN_ENTRY = re.compile(r"""[^01\s,;|"'\[\]]""")
# A line above the trace: blank, or words. "1 late", "NaN" and "#N/A" are entries, not titles.
_TITLE = re.compile(r'(?i)(?:[ \t,;"]*|(?![ \t"]*(?:[01]\b|#|nan\b|inf\b))(?=.*?[^\W\d_]{2}).*)\n')


def _frame_starts(words: np.ndarray) -> list[int]:
    """In a whole bitstream, each frame is a marker, a count, and that many soft bits."""
    starts = []
    at = 0
    while at < len(words):
        starts.append(at)
        at += 2 + (int(words[at + 1]) if at + 1 < len(words) else 0)
    return starts


def g192_losses(data: bytes) -> Mask | None:
    """One flag a packet, or None if this is no G.192 pattern."""
    if b"!" in data and not data.rstrip(b"\r\n").translate(None, b" !"):  # the markers' low bytes alone
        return np.frombuffer(data.rstrip(b"\r\n"), np.uint8) == _G192_ERASED & 0xFF
    dtype = _G192_STARTS.get(data[:2])
    if dtype is None:
        return None
    words = np.frombuffer(data, dtype, len(data) // 2)
    if len(words) > 1 and words[1] not in (_G192_GOOD, _G192_ERASED):
        if b"\0" not in data[:8]:
            return None  # text that happens to start like a marker
        words = words[_frame_starts(words)]
    unknown = np.flatnonzero((words != _G192_GOOD) & (words != _G192_ERASED))
    if len(unknown):
        raise ListError(
            f"G.192 frame {unknown[0] + 1} starts with {words[unknown[0]]:#06x}, not 0x6b21 or 0x6b20"
        )
    return words == _G192_ERASED


def text_losses(text: str) -> Mask:
    """One flag a packet: 1 is lost."""
    text = COMMENT.sub("", text) + "\n"
    start = 0
    while title := _TITLE.match(text, start):
        start = title.end()
    body = _ZERO_FRACTION.sub(r"\1", text[start:])
    first_line = 1 + text.count("\n", 0, start)
    if wrong := _NOT_AN_ENTRY.search(body):
        index = body.count("\n", 0, wrong.start())
        line = text[start:].split("\n", index + 1)[index]
        raise ListError(
            f"a loss trace, which --packet asks for, holds only 0 and 1, not {quote(line)}",
            first_line + index,
        )
    may_be_decimals = not re.search(r"^(?![01],0+\s*$).+", body, re.MULTILINE)  # every line is 0,0 or 1,0
    if may_be_decimals and body.count(",") > 1:
        raise ListError(
            "is each line one packet with a decimal comma, or two? Write plain 0 and 1", first_line
        )
    codes = np.frombuffer(body.encode(), np.uint8)
    entries = codes[(codes == ord("0")) | (codes == ord("1"))]
    if not len(entries) and text.strip():
        raise ListError("the loss trace holds no 0 or 1")
    return entries == ord("1")


def looks_like_trace(text: str) -> bool:
    """Only 0 and 1, and not in the pairs that labels from 0 s to 1 s would make."""
    start = text[:4096]
    rows = [re.findall("[01]", line) for line in start.split("\n") if line and not _NOT_AN_ENTRY.search(line)]
    return not re.search("[2-9.]", start) and any(len(row) not in (0, 2) for row in rows)
