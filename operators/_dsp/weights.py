"""The files that hold fitted weights: named arrays, and the version of their meaning."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike, NDArray

Singles = NDArray[np.float32]


def load_weights(path: Path, version: int) -> dict[str, Singles]:
    with np.load(path) as file:
        if file["version"] != version:
            raise ValueError(f"the weights in {path} have version {file['version']}, not {version}")
        return {name: file[name].astype(np.float32) for name in file.files if name != "version"}


def save_weights(
    path: Path, version: int, arrays: Mapping[str, Singles], dtype: DTypeLike = np.float16
) -> None:
    stored = {name: array.astype(dtype) for name, array in arrays.items()}
    np.savez(path, version=version, **stored)  # type: ignore[arg-type]
