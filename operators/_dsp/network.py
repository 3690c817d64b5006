"""Runs the small networks that training/ fits. Their weights are .npz files beside their users."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from .compiler import compiled
from .weights import Singles, load_weights


def _layers(weights: dict[str, Singles]) -> list[tuple[Singles, Singles]]:
    count = sum(name.startswith("weight") for name in weights)
    return [(weights[f"weight{number}"], weights[f"bias{number}"]) for number in range(count)]


class Committee(NamedTuple):
    """Several perceptrons of one shape, whose outputs are averaged."""

    centre: Singles
    scale: Singles
    layers: list[tuple[Singles, Singles]]  # (members, inputs, outputs) and (members, 1, outputs)

    @classmethod
    def from_file(cls, path: Path, version: int) -> "Committee":
        weights = load_weights(path, version)
        return cls(weights["centre"], weights["scale"], _layers(weights))

    def __call__(self, inputs: Singles) -> Singles:
        """From (cases, inputs) to (cases, outputs)."""
        values = (inputs - self.centre) * self.scale
        for weight, bias in self.layers[:-1]:
            values = np.maximum(values @ weight + bias, 0)
        weight, bias = self.layers[-1]
        return (values @ weight + bias).mean(axis=0)


@compiled
def _add_taps(state: Singles, taps: Singles, bias: Singles, dilation: int) -> Singles:
    width = len(state)
    result = np.empty((width, state.shape[1] - 2 * dilation), np.float32)
    for unit in range(width):
        out, own, offset = result[unit], state[unit, dilation:], bias[unit]
        earlier = taps[unit]
        present = taps[width + unit, dilation:]
        later = taps[2 * width + unit, 2 * dilation :]
        for i in range(len(out)):
            out[i] = own[i] + max(earlier[i] + present[i] + later[i] + offset, np.float32(0))
    return result


class DilatedStack(NamedTuple):
    """Residual convolutions of three taps along time, between two pointwise layers."""

    layers: list[tuple[Singles, Singles]]  # a convolution's weights are (3 × width, width), tap by tap
    dilations: list[int]

    @classmethod
    def from_file(cls, path: Path, version: int) -> "DilatedStack":
        weights = load_weights(path, version)
        return cls(_layers(weights), weights["dilations"].astype(int).tolist())

    def __call__(self, inputs: Singles) -> Singles:
        """From (inputs, steps) to (outputs, steps), less the sum of the dilations at each end."""
        weight, bias = self.layers[0]
        state = weight @ inputs
        state += bias[:, None]
        room = np.empty(
            3 * state.size, np.float32
        )  # fresh memory for each layer would cost as much as its sums
        for (weight, bias), dilation in zip(self.layers[1:-1], self.dilations, strict=True):
            taps = np.matmul(weight, state, out=room[: 3 * state.size].reshape(len(weight), -1))
            state = _add_taps(state, taps, bias, dilation)
        weight, bias = self.layers[-1]
        return weight @ state + bias[:, None]
