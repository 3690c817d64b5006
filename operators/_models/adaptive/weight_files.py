"""The files that hold fitted weights: named arrays at half precision, and the version of their meaning."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .windows import Singles


def load_weights(path: Path, version: int) -> dict[str, Singles]:
    with np.load(path) as file:
        if file["version"] != version:
            raise ValueError(f"the weights in {path} have version {file['version']}, not {version}")
        return {name: file[name].astype(np.float32) for name in file.files if name != "version"}


def save_weights(path: Path, version: int, arrays: Mapping[str, Singles]) -> None:
    halves = {name: array.astype(np.float16) for name, array in arrays.items()}
    np.savez(path, version=version, **halves)  # type: ignore[arg-type]
