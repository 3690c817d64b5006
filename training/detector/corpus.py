"""The public recordings that the detector learns from, and those that are kept back to measure it.

All are in Debian 12's main section, so their licences are free. Each package's `copyright` file names its
authors. No sound from them is shipped.
"""

import io
import subprocess
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile as sf

MUSIC = """
    a7xpg-data amoebax-data asterisk-moh-opsound-wav btanks-data colobot-common-sounds drascula-music
    extremetuxracer-data fillets-ng-data freedink-data fretsonfire-songs-muldjord fretsonfire-songs-sectoid
    frozen-bubble-data gunroar-data hedgewars-data hyperrogue-music lincity-ng-data lmms-common mu-cade-data
    nexuiz-music noiz2sa-data parsec47-data planetblupi-music-ogg rrootage-data scorched3d-data
    singularity-music sonic-pi-samples titanion-data tumiki-fighters-data ufoai-music ufoai-sound
    wesnoth-1.16-music xmoto-data
""".split()  # noqa: SIM905
SPEECH = """
    asterisk-core-sounds-en-wav asterisk-core-sounds-fr-wav asterisk-core-sounds-it-wav codec2-examples
    festvox-ru fillets-ng-data-cs ktuberling-data tuxpaint-stamps-default
""".split()  # noqa: SIM905
HELD_OUT = """
    asterisk-core-sounds-es-wav asterisk-core-sounds-ru-wav fillets-ng-data-nl freedroidrpg-data klettres-data
    marsshooter-data starfighter-data supertux-data warmux-data warzone2100-music
""".split()  # noqa: SIM905

_SUFFIXES = (".wav", ".ogg", ".flac", ".mp3", ".opus")


def unpacked(package: str, folder: Path) -> Path:
    """Download a package and unpack it without installing it, unless that has been done."""
    home = folder / package
    if not home.exists():
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run(["apt-get", "download", "-qq", package], cwd=folder, check=True)
        archive = next(folder.glob(f"{package}_*.deb"))
        subprocess.run(["dpkg", "-x", archive, home], check=True)
        archive.unlink()
    return home


def _files(home: Path) -> Iterator[tuple[str, Path | io.BytesIO]]:
    for path in sorted(home.rglob("*")):
        if path.is_symlink():
            continue
        if path.suffix in _SUFFIXES:
            yield str(path.relative_to(home)), path
        elif path.suffix == ".pk3":
            with zipfile.ZipFile(path) as archive:
                for name in archive.namelist():
                    if name.endswith(_SUFFIXES):
                        yield name, io.BytesIO(archive.read(name))


def recordings(home: Path, longest_s: float = np.inf) -> Iterator[tuple[str, np.ndarray, int]]:
    """The name, (frames, channels) samples and rate of each recording under a folder."""
    for name, source in _files(home):
        try:
            with sf.SoundFile(source) as file:
                frames = int(min(file.frames, longest_s * file.samplerate))
                samples = file.read(frames, "float32", always_2d=True)
                rate = file.samplerate
        except sf.LibsndfileError:
            continue
        if samples.any():
            yield name, samples, rate
