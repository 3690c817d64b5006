"""Between FFmpeg's channel layouts and WAV's channel masks."""

import av

_SPEAKERS = "FL FR FC LFE BL BR FLC FRC BC SL SR TC TFL TFC TFR TBL TBC TBR".split()  # noqa: SIM905
# The one layout that Vorbis and Opus know for each channel count.
OGG_MASKS = {1: 0x4, 2: 0x3, 3: 0x7, 4: 0x33, 5: 0x37, 6: 0x3F, 7: 0x70F, 8: 0x63F}
_BACK_PAIR = 0x30
_BACK_CENTRE = 0x100
_SIDE_PAIR = 0x600


def mask_of(layout: av.AudioLayout) -> int | None:
    """None for mono and stereo, which need no mask, and for what no mask can say."""
    names = [channel.name for channel in layout.channels]
    if len(names) <= 2 or names != [speaker for speaker in _SPEAKERS if speaker in names]:
        return None
    return sum(1 << _SPEAKERS.index(name) for name in names)


def layout_of(mask: int | None, channels: int) -> str:
    """The layout that `mask` states, or else the usual one."""
    if mask is None or mask.bit_count() != channels:
        mask = OGG_MASKS.get(channels)
    return av.AudioLayout(hex(mask)).name if mask else f"{channels} channels"


def with_back_surrounds(mask: int) -> int:
    """Programs call the only surround pair "side" or "back", and mean the same speakers."""
    has_sides_alone = mask & (_SIDE_PAIR | _BACK_PAIR | _BACK_CENTRE) == _SIDE_PAIR
    return mask ^ _SIDE_PAIR ^ _BACK_PAIR if has_sides_alone else mask
