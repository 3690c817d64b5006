"""Fills a gap with the blend of estimators that does best on trial gaps, cut where the truth is known."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage, optimize

from burstmend.operators._samples import Mask, runs_of

from .predictor import Interpolator, Predictor, Values, supported_order
from .recurrence import best_places, corrections, mismatch, squared_distances
from .tune import P


class Scene(NamedTuple):
    samples: Values  # standardized, with straight lines through the unknown
    unknown: Mask
    true: Mask
    target: slice


class Candidate(NamedTuple):
    channels: list[int]
    unknown: Mask
    interpolator: Interpolator
    optimism: float


def bridged(samples, unknown):
    out = samples.copy()
    for c in np.flatnonzero(unknown.any(axis=0) & ~unknown.all(axis=0)):
        known = np.flatnonzero(~unknown[:, c])
        lost = np.flatnonzero(unknown[:, c])
        out[lost, c] = np.interp(lost, known, samples[known, c])
    return out


def line_errors(patches, unknown):
    """patches (K, T), unknown (T)"""
    known, lost = np.flatnonzero(~unknown), np.flatnonzero(unknown)
    if not len(known):
        return patches * 0
    at = np.searchsorted(known, lost)
    left, right = known[np.maximum(at - 1, 0)], known[np.minimum(at, len(known) - 1)]
    share = (lost - left) / np.maximum(right - left, 1) * (right > left)
    return patches[:, lost] - patches[:, left] * (1 - share) - patches[:, right] * share


def fit(scene, channels, reach, most):
    t = scene.target
    span = slice(max(t.start - int(P.get("cut", 3) * reach), 0), t.stop + int(P.get("cut", 3) * reach))
    x = scene.samples[span][:, channels]
    frames = np.arange(span.start, span.start + len(x))
    w = np.exp(-np.maximum(np.maximum(t.start - frames, frames - t.stop), 0) / reach)
    d = np.abs(np.diff(x, axis=0, prepend=x[:1])) ** 2
    d = (d / (d.mean(axis=0) + 1e-300)).mean(axis=1)
    lev = ndimage.uniform_filter1d(d, P.get("sm", 33)).clip(0)
    here = max(lev[max(t.start - span.start - 12, 0)], lev[min(t.stop - span.start + 12, len(lev) - 1)])
    w = w / np.maximum(lev, here * P.get("fl", 1) + 1e-3) ** P.get("pw", 1)
    usable = scene.true[span][:, channels].all(axis=1)
    order = supported_order(usable, w, len(channels), most)
    if order < min(most, P.get("dense", 6)):
        u2 = ~scene.unknown[span][:, channels].any(axis=1)
        o2 = supported_order(u2, w, len(channels), most)
        if o2 > order:
            usable, order = u2, o2
    if not order:
        return None
    return Predictor.fit(x, usable, w, order)


def estimate(samples, lost, mended, target, recurs=True):
    n, C = samples.shape
    x = bridged(samples, lost)
    peak = np.abs(x).max(axis=0)
    peak[peak == 0] = 1
    x = x / peak
    mean = x[max(target.start - 256, 0) : target.stop + 256].mean(axis=0)
    x -= mean
    scale = np.sqrt(np.mean(np.abs(x) ** 2, axis=0))
    flat = scale < 1e-14
    scale[flat] = 1
    x /= scale
    scene = Scene(x, lost, ~(lost | mended), target)
    G = max(int(np.diff(runs_of(lost[target].any(axis=1))).max()), 1)
    own_order = int(np.clip(P.get("om", 4) * G, P.get("o0", 48), P.get("o1", 192)))
    tau = float(np.clip(P.get("tm", 0.35) * G, P.get("t0", 6), 128))
    reach = int(min(max(own_order, 3 * tau), max(n // 8, 2)))
    a, z = max(target.start - reach, 0), min(target.stop + reach, n)
    unknown = lost[a:z].copy()
    inner = slice(target.start - a, target.stop - a)
    unknown[: inner.start] = False
    T = z - a
    values = x[target].copy()
    variance = np.zeros(values.shape)
    hit = np.flatnonzero(lost[target].any(axis=0))
    gapf = np.zeros(T, bool)
    gapf[inner] = unknown[inner].any(axis=1)
    weights = np.exp(-ndimage.distance_transform_edt(~gapf) / tau)[:, None] * ~lost[a:z]
    if recurs:
        mis = mismatch(x, x[a:z], weights)
    cache = {}

    def cand(channels, r, most):
        key = tuple(channels), r, most
        if key not in cache:
            cache[key] = None
            with suppress(linalg.LinAlgError):
                p = fit(scene, channels, r, min(most, inner.start))
                if p is not None:
                    cache[key] = Candidate(
                        channels, unknown[:, channels], Interpolator(p, unknown[:, channels]), p.optimism
                    )
        return cache[key]

    alive = [c for c in range(C) if not flat[c] and scene.true[:, c].mean() > 0.1]
    for c in hit:
        if flat[c]:
            continue
        near, wide = max(P.get("near", 150), 2 * G), max(P.get("wide", 1000), 4 * G)
        specs = {"on": ([c], near, own_order // 2), "ow": ([c], wide, own_order)}
        if len(alive) > 1 and c in alive:
            jo = max(P.get("jo", 96) // len(alive), 2)
            specs |= {"jn": (alive, near, jo // 2), "jw": (alive, wide, jo)}
        cands = [k for name, s in specs.items() if name not in P.get("drop", "on") and (k := cand(*s))]
        rows = np.flatnonzero(unknown[inner, c]) + inner.start
        # places
        L = inner.stop - inner.start
        cs = np.r_[0, np.cumsum(scene.true[:, c])]
        starts = np.arange(n - T + 1)
        good = (cs[starts + inner.stop] - cs[starts + inner.start]) / L
        ok = (good >= 0.9 * good.max()) & (good > 0) & (np.abs(starts - a) > L + 1)
        cs = np.r_[0, np.cumsum(lost[:, c])]
        m = min(4, inner.start), min(4, T - inner.stop)
        holes = cs[starts + inner.stop + m[1]] - cs[starts + inner.start - m[0]]
        if ok.any():
            ok &= holes <= np.quantile(holes[ok], 0.3)
        spacing = max(min(L, G) + 2, 4)
        if recurs:
            ref = np.array([np.quantile(mis[ok, k][::4], 0.03) if ok.any() else 1 for k in range(C)]) + 1e-12
            cw = np.where(np.arange(C) == c, 1, P.get("oth", 1) / max(C - 1, 1)) / ref
            cost = mis @ cw * (1 + P.get("far", 0.1) * np.abs(starts - a) / 2000)
        else:
            cost = np.abs(starts - a).astype(float)
        places = best_places(np.where(ok, cost, np.inf), spacing, P.get("K", 32))
        places = np.r_[a, places]
        patches = x[places[:, None] + np.arange(T)]
        errs = [line_errors(patches[:, :, c], unknown[:, c])[:, : len(rows)]]
        opt = [0.0]
        for k in cands:
            e = k.interpolator.errors(patches[:, :, k.channels])
            errs.append(e[:, np.nonzero(k.unknown)[1] == k.channels.index(c)][:, : len(rows)])
            opt.append(k.optimism)
        errs = np.array(errs)
        true = scene.true[places[:, None] + rows, c]
        true[0] = True
        errs = errs * true
        if len(places) < 4:
            continue
        if recurs:
            D = squared_distances(patches, weights * cw)
            Ms = corrections(D)
            if P.get("sides"):
                left = (np.arange(T) < inner.start)[:, None]
                for m in (left, ~left):
                    Ms += corrections(squared_distances(patches, weights * cw * m))[:1]
            if P.get("short"):
                Ms += corrections(squared_distances(patches, weights ** P["short"] * cw))[:1]
            errs = np.concatenate([errs, *[M @ errs * true for M in Ms]])
            opt = opt * (1 + len(Ms))
            d = D[0, 1:] + 1e-12
            pw = (d / d.min()) ** -P.get("sim", 1.0)
        else:
            pw = np.ones(len(places) - 1)
        trial = errs[:, 1:]
        energy = (np.abs(trial) ** 2).sum(axis=2)
        level = np.median(energy, axis=0) if P.get("lv", 0) else np.exp(np.log(energy + 1e-30).mean(axis=0))
        level = level + P.get("lf", 0.1) * np.median(level) + 1e-30
        Z = (trial * np.sqrt(pw / level)[:, None]).reshape(len(trial), -1)
        M = (Z @ Z.conj().T).real
        nb = 1 + len(cands)
        keff = pw.sum() ** 2 / (pw @ pw)
        pen = M.diagonal() * (
            P.get("op", 1) * np.array(opt)
            + (P.get("k1", 1) * (np.arange(len(M)) % nb > 0) + P.get("k2", 2) * (np.arange(len(M)) >= nb))
            / keff
        )
        M[np.diag_indices_from(M)] *= 1 + P.get("ridge", 0.01)
        M += np.sqrt(np.outer(pen, pen))
        M[np.diag_indices_from(M)] += 1e-30 + 1e-24 * M.diagonal().max()
        s = np.sqrt(M.diagonal())
        R = np.linalg.cholesky(M / np.outer(s, s))
        b = optimize.nnls(R.T, linalg.solve_triangular(R, s.min() / s, lower=True))[0] / s
        b /= b.sum()
        e = np.tensordot(b, errs, 1)
        values[rows - inner.start, c] -= e[0]
        variance[rows - inner.start, c] = (pw @ np.abs(e[1:]) ** 2) / (pw @ true[1:] + 1e-30)
    return (values * scale + mean) * peak, variance * (scale * peak) ** 2
