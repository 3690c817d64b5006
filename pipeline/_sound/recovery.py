"""Where the samples really end, whatever the header says."""

import math
from itertools import islice

from burstmend._files.source import Source

from .chunks import KNOWN_IDS, Dialect
from .info import MAX_CHUNKS, MAX_METADATA_BYTES

_APPENDED_TAGS = (b"ID3\2\0", b"ID3\3\0", b"ID3\4\0", b"APETAGEX")
_ID3V1_BYTES = 128
_MAX_PIPE_PADDING_BYTES = 4096
_SEARCHED_TAIL_BYTES = 1 << 20
_MAX_TRIED_CHUNK_IDS = 100


def _is_trailer(source: Source, skip: int) -> bool:
    """Nothing, or what taggers and recorders append outside the chunks."""
    start = source.peek(8, skip)
    if start.startswith(b"TAG"):
        return len(source.peek(_ID3V1_BYTES + 1, skip)) == _ID3V1_BYTES
    return not start or start.startswith(_APPENDED_TAGS)


def only_padding_left(source: Source) -> bool:
    """Are only zeros left? Recorders fill the last sector, and downloads the room that they reserved.

    A pipe is not searched far, so that a live one is not kept waiting.
    """
    if source.size is None:
        rest = source.peek(_MAX_PIPE_PADDING_BYTES + 1)
        return len(rest) <= _MAX_PIPE_PADDING_BYTES and not any(rest)
    skips = range(0, source.size - source.position, _SEARCHED_TAIL_BYTES)
    # The end first: chunks there spare the search through a long silence.
    return not any(
        source.peek(_SEARCHED_TAIL_BYTES, skip).strip(b"\0") for skip in (*skips[-1:], *skips[:-1])
    )


def skip_zeros(source: Source, limit_bytes: float = math.inf) -> int:
    """Read up to the first other byte or the end, and tell how many bytes that was."""
    start = source.position
    step = _MAX_PIPE_PADDING_BYTES if source.size is None else _SEARCHED_TAIL_BYTES
    while source.position - start < limit_bytes and (ahead := source.peek(step)).startswith(b"\0"):
        source.read(len(ahead) - len(ahead.lstrip(b"\0")))
    return source.position - start


def samples_end_here(source: Source, dialect: Dialect, size: int, form_end: int) -> bool:
    """Is what follows a data chunk of `size` bytes something other than more samples?

    Samples can look like one chunk header, but hardly like a chain of them that ends with the file.
    A pipe is searched no further than `form_end`, so that a live one is not kept waiting.
    """
    reach = min(form_end - source.position, MAX_METADATA_BYTES)
    if source.size is not None:
        reach = source.size - source.position
    skip = dialect.padding_present(source, size)
    for _ in range(MAX_CHUNKS):
        if _is_trailer(source, skip) or KNOWN_IDS.match(source.peek(4, skip)):
            return True
        header = dialect.peek(source, skip)
        if header is None:
            break
        skip += dialect.header.size + header[1]
        if skip > reach or not source.peek(1, skip - 1):
            break
        skip += dialect.padding_present(source, header[1], skip)
        if source.position + skip == form_end:
            return True
    if source.size is None:
        return size > 0 and only_padding_left(source)
    return size > 0 and (only_padding_left(source) or _is_padded_trailer(source, dialect))


def _is_padded_trailer(source: Source, dialect: Dialect) -> bool:
    """Do zeros lead up to a tag, or to chunks that end with the file? The position is kept."""
    start = source.position
    zero_bytes = skip_zeros(source, MAX_METADATA_BYTES)
    is_chunk = KNOWN_IDS.match(source.peek(4)) and _chunks_fill_the_rest(source, dialect, 0)
    found = zero_bytes > 0 and bool(is_chunk or _is_trailer(source, 0))
    source.seek(start)
    return found


def _chunks_fill_the_rest(source: Source, dialect: Dialect, skip: int) -> bool:
    while header := dialect.peek(source, skip):
        skip += dialect.header.size + header[1]
        if not source.peek(1, skip - 1):
            return False
        skip += dialect.padding_present(source, header[1], skip)
    return _is_trailer(source, skip)


def true_data_bytes(source: Source, dialect: Dialect, declared: int, form_end: int) -> int:
    """The size of the samples that start at a file's present position, which is kept."""
    assert source.size is not None
    start = source.position
    available = source.size - start
    try:
        # Programs that know no RF64 let the size wrap round at 4 GiB.
        for size in range(declared, available + 1, 2**32):
            source.seek(start + size)
            if samples_end_here(source, dialect, size, form_end):
                return size
        source.seek(max(start, source.size - _SEARCHED_TAIL_BYTES))
        for match in islice(KNOWN_IDS.finditer(source.peek(_SEARCHED_TAIL_BYTES)), _MAX_TRIED_CHUNK_IDS):
            if _chunks_fill_the_rest(source, dialect, match.start()):
                return source.position + match.start() - start
        return available
    finally:
        source.seek(start)
