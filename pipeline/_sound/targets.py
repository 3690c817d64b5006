"""Which container and subtype an output gets."""

from pathlib import Path

from burstmend._files.atomic import is_stream
from burstmend._files.problems import AnyPath
from burstmend.operators._errors import FileError
from burstmend.operators._samples import SampleFormat

from . import wave
from .info import SoundInfo
from .pcm import SAMPLE_FORMATS, stored_bits
from .sndfile import LOSSY_SUBTYPES, sample_format_of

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
    "OGG": ".ogg .oga .opus",
    "MP3": ".mp3",
    "AU": ".au .snd",
    "NIST": ".sph .nist",
    "NPY": ".npy",
    "RAW": ".raw .pcm",
}
CONTAINERS = {
    suffix: name for name, suffixes in _SUFFIXES_BY_CONTAINER.items() for suffix in suffixes.split()
}
# What a folder's run takes. Those that cannot be written are there to fail aloud, and not just be missing.
SUFFIXES = frozenset({*CONTAINERS, ".m4a", ".aac", ".wma", ".wv", ".ape"})


def choose_container(path: AnyPath, info: SoundInfo, raw: str | None) -> str:
    suffix = Path(path).suffix.lower()
    container = CONTAINERS.get(suffix)
    if container is None and raw is not None:
        return "RAW"
    if container is None and not is_stream(path):
        raise FileError(
            f"cannot write {path}: the suffix {suffix!r} names no format; "
            "use .wav, .flac, .aiff, .caf, .w64, .rf64, .npy, .raw, .ogg, .opus or .mp3"
        )
    if container in (None, "WAV"):
        return info.container if info.container in ("WAVEX", "RF64", "BW64") else "WAV"
    return container


def holds(stored: SampleFormat, samples: SampleFormat) -> bool:
    """Can every value of `samples` be stored exactly?"""
    if stored.companding:
        return stored.companding == samples.companding
    if samples.is_float:
        return stored.is_float and stored.dtype.itemsize >= samples.dtype.itemsize
    return stored_bits(samples) <= (
        {4: 24, 8: 53}[stored.dtype.itemsize] if stored.is_float else stored_bits(stored)
    )


def _uncompressed_subtypes(container: str) -> list[str]:
    if container in WAV_FAMILY:
        return [subtype for subtype in SAMPLE_FORMATS if subtype in wave.SUBTYPES]
    if container in ("AIFF", "AIFC", "RAW"):
        return list(SAMPLE_FORMATS)
    if container == "CAF":
        return [subtype for subtype in SAMPLE_FORMATS if subtype != "PCM_U8"]
    import soundfile

    return [subtype for subtype in SAMPLE_FORMATS if soundfile.check_format(container, subtype)]


def choose_subtype(path: AnyPath, container: str, info: SoundInfo) -> str:
    """The input's own, or else the narrowest that holds every sample, or else the widest."""
    if container == "MP3":
        return "MPEG_LAYER_III"
    if container == "OGG":
        return "OPUS" if Path(path).suffix.lower() == ".opus" or info.subtype == "OPUS" else "VORBIS"
    offered = _uncompressed_subtypes(container)
    # Above 16 bits, libsndfile's ALAC encoder garbles loud passages.
    can_keep = info.subtype in offered or (container, info.subtype) == ("CAF", "ALAC_16")
    candidates = [info.subtype, *offered] if info.subtype and can_keep else offered
    return next(
        (name for name in candidates if holds(sample_format_of(name), info.sample_format)), offered[-1]
    )


def describe_change(container: str, subtype: str, info: SoundInfo) -> str | None:
    """What the user should know about storing the stream in this way."""
    if subtype in LOSSY_SUBTYPES:
        codec = "MP3" if container == "MP3" else subtype.title()
        return f"{codec} is lossy and changes every sample, the good ones too; .wav or .flac would keep them"
    if not holds(sample_format_of(subtype), info.sample_format):
        kind = "float" if info.sample_format.is_float else "integer"
        return (
            f"{stored_bits(info.sample_format)}-bit {kind} samples are rounded to fit {container} {subtype}"
        )
    is_codec = info.subtype not in (None, subtype, *SAMPLE_FORMATS, *LOSSY_SUBTYPES)
    if is_codec and container == info.container:
        return f"written as {subtype}, since encoding {info.subtype} again could change the good samples"
    return None
