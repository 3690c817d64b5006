"""What surrounds an MP3's sound: a note of its length, and tags that a copy keeps byte for byte."""

import re

from burstmend._sound.comments import APE_TAG, ID3_TAG, ID3V1_TAG, id3_bytes
from burstmend._sound.info import MAX_METADATA_BYTES, Chunk
from burstmend._sound.origin import InputFile

# Its name, flags that promise both counts, the count of frames, and the count of bytes.
_LENGTH_NOTE = re.compile(rb"(?:Xing|Info)\0\0\0[\x03\x07\x0b\x0f]....(....)", re.DOTALL)
_MAX_FRAME_BYTES = 2048
_ID3V1_BYTES = 128
_APE_FOOTER_BYTES = 32
_APE_HAS_HEADER = 0x80


def is_mp3_cut_off(file: InputFile) -> bool:
    """Is it shorter than the encoder noted in its first frame?"""
    tag_bytes = id3_bytes(file.read(0, 10))
    note = _LENGTH_NOTE.search(file.read(tag_bytes, _MAX_FRAME_BYTES))
    return note is not None and tag_bytes + int.from_bytes(note[1]) > file.size


def read_tag_chunks(file: InputFile) -> list[Chunk]:
    chunks = []
    if size := id3_bytes(file.read(0, 10)):
        chunks.append(Chunk(ID3_TAG, file.read(0, size)))
    last = file.read(max(file.size - _ID3V1_BYTES, 0), _ID3V1_BYTES)
    has_id3v1 = last.startswith(b"TAG")
    stop = file.size - len(last) * has_id3v1
    footer = file.read(max(stop - _APE_FOOTER_BYTES, 0), _APE_FOOTER_BYTES)
    if footer.startswith(b"APETAGEX") and len(footer) == _APE_FOOTER_BYTES:
        size = int.from_bytes(footer[12:16], "little")
        size += _APE_FOOTER_BYTES * bool(footer[23] & _APE_HAS_HEADER)
        if size <= min(stop, MAX_METADATA_BYTES):
            chunks.append(Chunk(APE_TAG, file.read(stop - size, size), after_data=True))
    if has_id3v1:
        chunks.append(Chunk(ID3V1_TAG, last, after_data=True))
    return chunks
