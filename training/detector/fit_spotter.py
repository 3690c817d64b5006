"""Fits the spotter: log odds, for each cell, that it is lost and that it holds a cut."""

import numpy as np
import torch
from clips import Clip
from torch import nn

from burstmend.operators._detect import spotter
from burstmend.operators._detect.tape import Tape, cell_frames_at
from burstmend.operators._dsp.weights import save_weights
from burstmend.operators._samples import SampleFormat

_WIDTH = 16
_MARGIN = sum(spotter.DILATIONS)
_CROP_CELLS = 384
_BATCH = 48
_IGNORED = 2
# Deep inside a long gap the network cannot see an edge, and must not take every silence for a loss.
_LOST_CELLS, _UNSURE_CELLS = 28, 70
_POSITIVE_WEIGHTS = (2.0, 12.0)


def taped(clip: Clip, *, spot: bool) -> Tape:
    cell_frames = cell_frames_at(clip.rate)
    x = clip.floats()
    tape = Tape(1, SampleFormat(x.dtype), cell_frames, kept_cells=240, spare_cells=len(x) // cell_frames)
    tape.append(x)
    tape.updater(tape.end, spot=spot)(tape.lanes[0])
    return tape


def _targets(clip: Clip, cells: int, cell_frames: int) -> tuple[np.ndarray, np.ndarray]:
    """The labels of each cell, and their weights, which give a short fault as much say as a long one."""
    labels = np.zeros((2, cells), np.int8)
    weights = np.ones(cells, np.int8)
    lost, cut = labels
    for fault in clip.faults:
        start = round((fault.start_s - fault.before_s) * clip.rate) // cell_frames
        stop = (round((fault.stop_s + fault.after_s) * clip.rate) - 1) // cell_frames + 1
        if fault.kind == "nan":
            lost[start - 1 : stop + 1] = _IGNORED
        elif fault.kind == "cut" or (fault.kind in ("foreign", "repeat") and stop - start > 50):
            lost[start - 1 : stop + 1] = _IGNORED if fault.kind == "cut" else 0
            for place in {start, round(fault.stop_s * clip.rate) // cell_frames}:
                cut[place - 1 : place + 2] = _IGNORED
                cut[place] = 1
        else:
            cut[start - 2 : stop + 2] = _IGNORED
            lost[start:stop] = 1
            lost[start + _LOST_CELLS : stop - _LOST_CELLS] = _IGNORED
            lost[start + _UNSURE_CELLS : max(stop - _UNSURE_CELLS, 0)] = _IGNORED * (
                fault.kind == "scattered"
            )
            weights[start:stop] = np.clip(round(10 / max(stop - start, 1)), 1, 8)
    return labels, weights


def examples(clips: list[Clip]) -> tuple[np.ndarray, np.ndarray]:
    """All clips end to end: (cells, inputs), and (cells, 3) of two labels and a weight."""
    total = sum(len(clip.samples) // cell_frames_at(clip.rate) + _MARGIN for clip in clips)
    inputs = np.empty((total, spotter.INPUTS), np.float16)
    targets = np.full((total, 3), _IGNORED, np.int8)
    at = 0
    for clip in clips:
        tape = taped(clip, spot=False)
        first = -tape.origin // tape.cell_frames
        cells = len(clip.samples) // tape.cell_frames
        # The unknown cells before each clip keep it apart from the last.
        levels = tape.lanes[0].levels
        inputs[at : at + _MARGIN + cells] = spotter.inputs(levels, first - _MARGIN, first + cells).T
        labels, weights = _targets(clip, cells, tape.cell_frames)
        at += _MARGIN + cells
        targets[at - cells : at] = np.vstack([labels, weights]).T
    return inputs, targets


class _Network(nn.Module):
    def __init__(self):
        super().__init__()
        convolutions = [nn.Linear(3 * _WIDTH, _WIDTH) for _ in spotter.DILATIONS]
        self.layers = nn.ModuleList([nn.Linear(spotter.INPUTS, _WIDTH), *convolutions, nn.Linear(_WIDTH, 2)])
        nn.init.constant_(self.layers[-1].bias, -4)

    def forward(self, inputs):
        """(cells, batch, inputs): with time first, the shifted views are contiguous."""
        state = self.layers[0](inputs)
        for layer, d in zip(self.layers[1:-1], spotter.DILATIONS, strict=True):
            taps = torch.cat([state[: -2 * d], state[d:-d], state[2 * d :]], dim=2)
            state = state[d:-d] + torch.relu(layer(taps))
        return self.layers[-1](state)

    def arrays(self):
        arrays = {"dilations": np.array(spotter.DILATIONS)}
        for number, layer in enumerate(self.layers):
            weight = layer.weight.detach().numpy()
            is_convolution = 0 < number < len(self.layers) - 1
            arrays[f"weight{number}"] = np.vstack(np.hsplit(weight, 3)) if is_convolution else weight
            arrays[f"bias{number}"] = layer.bias.detach().numpy()
        return arrays


def fit(inputs: np.ndarray, targets: np.ndarray, steps: int) -> None:
    torch.manual_seed(0)
    rng = np.random.default_rng(0)
    network = _Network()
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.01, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 8e-3, total_steps=steps, pct_start=0.1)
    span = _CROP_CELLS + 2 * _MARGIN
    positive = (targets[:, 0] == 1) | (targets[:, 1] == 1)
    onsets = np.flatnonzero(positive[1:] > positive[:-1])
    hard = rng.integers(len(inputs), size=4096)  # where the network has lately raised a false alarm
    running = 0.0
    for step in range(steps):
        third = _BATCH // 3
        centres = np.r_[
            rng.choice(onsets, third),
            rng.choice(hard, third // 2),
            rng.integers(len(inputs), size=_BATCH - third - third // 2),
        ]
        starts = (centres - _MARGIN - rng.integers(_CROP_CELLS, size=_BATCH)).clip(0, len(inputs) - span)
        cells = starts + np.arange(span)[:, None]
        wanted = torch.from_numpy(targets.take(cells[_MARGIN:-_MARGIN], axis=0)).float()
        labels = wanted[..., :2]
        odds = network(torch.from_numpy(inputs.take(cells, axis=0)).float())
        weights = (labels == 0) + (labels == 1) * wanted[..., 2:] * torch.tensor(_POSITIVE_WEIGHTS)
        loss = nn.functional.binary_cross_entropy_with_logits(odds, labels.clamp(max=1), weights)
        optimizer.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 0.3)
        optimizer.step()
        schedule.step()
        alarms = ((odds.detach() > 0) & (labels == 0)).any(dim=2).numpy()
        fresh = alarms.any(axis=0) & (np.arange(_BATCH) >= third + third // 2)
        hard[rng.integers(len(hard), size=fresh.sum())] = (starts + _MARGIN + alarms.argmax(axis=0))[fresh]
        running += 0.005 * (loss.item() - running)
        if step % 1000 == 999:
            print(f"spotter, step {step + 1}: loss {running:.4f}", flush=True)
    save_weights(spotter.WEIGHTS, spotter.VERSION, network.arrays(), np.float32)
