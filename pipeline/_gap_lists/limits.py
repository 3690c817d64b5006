"""How long a gap list may be."""

import re
from itertools import islice

from burstmend._files.text import ListError

MAX_GAPS = 1_000_000
MAX_LIST_BYTES = 512 << 20
MAX_TITLE_LINES = 1000
MAX_LINE_CHARACTERS = 100_000


def check_count(count: int) -> None:
    if count > MAX_GAPS:
        raise ListError(f"more than the limit of {MAX_GAPS} gaps")


def check_rough_count(text: str, entry_pattern: str, *, spare: int = 0) -> None:
    """Refuse an overlong list without parsing it. Up to `spare` matches may be no entries."""
    matches = islice(re.finditer(entry_pattern, text), MAX_GAPS + spare + 1)
    check_count(sum(1 for _ in matches) - spare)
