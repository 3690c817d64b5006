"""The containers that can be written, and their suffixes."""

from typing import NamedTuple

WAV_FAMILY = ("WAV", "WAVEX", "RF64", "BW64", "W64")
_SUFFIXES_BY_CONTAINER = {
    "WAV": ".wav .wave .bwf .amb",
    "RF64": ".rf64",
    "BW64": ".bw64",
    "W64": ".w64",
    "AIFF": ".aif .aiff",
    "AIFC": ".aifc",
    "CAF": ".caf",
    "FLAC": ".flac",
    "OGG": ".ogg .oga .ogv .opus",
    "MP3": ".mp3",
    "AAC": ".aac",
    "MP4": ".mp4 .m4v .3gp",
    "M4A": ".m4a .m4b",
    "MOV": ".mov",
    "MKV": ".mkv",
    "MKA": ".mka",
    "WEBM": ".webm",
    "AU": ".au .snd",
    "NIST": ".sph .nist",
    "NPY": ".npy",
    "RAW": ".raw .pcm .cf32 .cs16 .cu8",
}
CONTAINERS = {
    suffix: name for name, suffixes in _SUFFIXES_BY_CONTAINER.items() for suffix in suffixes.split()
}
# These can only be read. In a folder they fail aloud, and are not just missing.
_READ_ONLY_SUFFIXES = (".wma", ".wmv", ".wv", ".ape", ".amr", ".ac3", ".avi", ".flv", ".mts", ".m2ts")
SUFFIXES = frozenset({*CONTAINERS, *_READ_ONLY_SUFFIXES})


class MediaContainer(NamedTuple):
    """One that goes through PyAV, in FFmpeg's names. "pcm" stands for all uncompressed codecs."""

    demuxer: str
    muxer: str
    codecs: tuple[str, ...]  # the first is for sound whose own codec is not among them
    carries: tuple[str, ...] = ()  # the types of track that are copied from an input of another container


_MP4_CODECS = ("aac", "alac", "ac3", "eac3", "mp3", "opus", "flac")
_MATROSKA_CODECS = ("pcm", *_MP4_CODECS, "mp2", "vorbis")
_SOUND_TRACKS = ("audio", "subtitle", "data", "attachment")
_ALL_TRACKS = ("video", *_SOUND_TRACKS)
MEDIA_CONTAINERS = {
    "MP4": MediaContainer("mov", "mp4", _MP4_CODECS, _ALL_TRACKS),
    "M4A": MediaContainer("mov", "mp4", ("aac", "alac", "ac3"), _SOUND_TRACKS),
    "MOV": MediaContainer("mov", "mov", ("pcm", "aac", "alac", "ac3", "eac3", "mp3"), _ALL_TRACKS),
    "MKV": MediaContainer("matroska", "matroska", _MATROSKA_CODECS, _ALL_TRACKS),
    "MKA": MediaContainer("matroska", "matroska", _MATROSKA_CODECS, _SOUND_TRACKS),
    "WEBM": MediaContainer("matroska", "webm", ("opus", "vorbis"), _ALL_TRACKS),
    "OGG": MediaContainer("ogg", "ogg", ("vorbis", "opus")),
    "MP3": MediaContainer("mp3", "mp3", ("mp3",)),
    "AAC": MediaContainer("aac", "adts", ("aac",)),
    "FLAC": MediaContainer("flac", "flac", ("flac",)),
    "CAF": MediaContainer("caf", "caf", ("alac",)),
}
