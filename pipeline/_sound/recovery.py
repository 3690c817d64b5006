"""Where the samples really end, whatever the header says."""

from burstmend._files.source import Source

from .chunks import KNOWN_IDS, Dialect
from .info import MAX_CHUNKS, MAX_METADATA_BYTES

_APPENDED_TAGS = (b"ID3\2\0", b"ID3\3\0", b"ID3\4\0", b"APETAGEX")
_ID3V1_BYTES = 128
_MAX_PADDING_BYTES = 4096  # recorders fill the last sector with zeros
_SEARCHED_TAIL_BYTES = 1 << 20


def _is_trailer(source: Source, skip: int) -> bool:
    """Nothing, or what taggers and recorders append outside the chunks."""
    start = source.peek(8, skip)
    if start.startswith(b"TAG"):
        return len(source.peek(_ID3V1_BYTES + 1, skip)) == _ID3V1_BYTES
    return not start or start.startswith(_APPENDED_TAGS)


def only_padding_left(source: Source) -> bool:
    rest = source.peek(_MAX_PADDING_BYTES + 1)
    return len(rest) <= _MAX_PADDING_BYTES and not any(rest)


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
        if header is None or (skip := skip + dialect.header.size + header[1]) > reach:
            break
        if not source.peek(1, skip - 1):
            break
        skip += dialect.padding_present(source, header[1], skip)
        if source.position + skip == form_end:
            return True
    return size > 0 and only_padding_left(source)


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
    start, available = source.position, source.size - source.position
    try:
        # Programs that know no RF64 let the size wrap round at 4 GiB.
        for size in range(declared, available + 1, 2**32):
            source.seek(start + size)
            if samples_end_here(source, dialect, size, form_end):
                return size
        source.seek(max(start, source.size - _SEARCHED_TAIL_BYTES))
        for _, match in zip(range(100), KNOWN_IDS.finditer(source.peek(_SEARCHED_TAIL_BYTES)), strict=False):
            if _chunks_fill_the_rest(source, dialect, match.start()):
                return source.position + match.start() - start
        return available
    finally:
        source.seek(start)
