"""Print the paper's tables, with the finite-window solver's result beside each recovery."""

import numpy as np

import burstmend
from burstmend.operators import paper

SIX = np.arange(-2, 4)


def show(title, columns, style=".4f"):
    widths = [max(len(name), 10) for name in columns]
    print(f"\n{title}\n" + "  ".join(name.rjust(width) for name, width in zip(columns, widths, strict=True)))
    for row in zip(*columns.values(), strict=True):
        print("  ".join(f"{value:>{width}{style}}" for value, width in zip(row, widths, strict=True)))


def show_recoveries(title, times, exact, recoveries):
    columns = {"x": times, "exact": exact}
    for name, values in recoveries.items():
        columns |= {name: values, f"error ({name})": np.abs(values / exact - 1)}
    show(title, columns)
    worst = (f"{name} {np.abs(values - exact).max():.2g}" for name, values in recoveries.items())
    print("largest absolute error:", ", ".join(worst))


def finite_window(samples, lost, **band):
    """The rate is arbitrary: for one channel, a band of 300 Hz makes r = 0.6."""
    missing = np.isin(np.arange(-500, 501), lost)
    return burstmend.repair(samples, 1000, missing=missing, **band)[missing]


def sampled(period, reach=500):
    return paper.ferreira_signal(period * np.arange(-reach, reach + 1))


def eigenvalue_tables():
    ratios = [0.55, 0.6, 0.7, 0.8, 0.9, 0.95]
    lost = [0, 8, 16, 24]
    bounds = np.transpose([paper.eigenvalue_bounds(ratio=ratio, interleaving=8) for ratio in ratios])
    blocks = [paper.recovery_blocks(lost, ratio=ratio) for ratio in ratios]
    for number, name, (lower, upper) in ((1, "s11", bounds[:2]), (2, "s22", bounds[2:])):
        spectra = np.linalg.eigvalsh([getattr(each, name) for each in blocks])
        columns = {
            "r": ratios,
            "alpha": lower,
            "least": spectra[:, 0],
            "greatest": spectra[:, -1],
            "beta": upper,
        }
        show(f"Table {number}: eigenvalues of {name.upper()} and their bounds, U = {lost}", columns)


def condition_table():
    ratios = np.arange(1, 10) / 10
    conditions = [np.linalg.cond(np.eye(20) - paper.recovery_matrix(range(10), ratio=r)) for r in ratios]
    show(
        "Table 3: ten pairs in a row; above 1e15 is rounding noise", {"r": ratios, "cond": conditions}, ".4g"
    )


def one_channel_table():
    lost = np.arange(6)
    (values, _) = sampled(0.6)
    recoveries = {
        f"M = {reach}": paper.recover_one_channel(sampled(0.6, reach)[0], lost, ratio=0.6, first_index=-reach)
        for reach in (40, 500)
    }
    recoveries["window"] = finite_window(values, lost, band_hz=300)
    show_recoveries(
        "Table 4: one channel, r = 0.6 (errors are relative)", 0.6 * lost, values[500 + lost], recoveries
    )


def noise_table():
    values, _ = sampled(0.6)
    rng = np.random.default_rng(0)
    system = np.eye(6) - paper.one_channel_matrix(SIX, ratio=0.6)
    noise = rng.normal(scale=0.01, size=6)
    sums = paper.one_channel_right_hand_side(values, SIX, ratio=0.6, first_index=-500) + noise
    parameter = paper.discrepancy_parameter(system, sums, discrepancy=np.linalg.norm(noise))
    recoveries = {
        "printed": paper.tikhonov(system, sums, parameter=0),
        "Tikhonov": paper.tikhonov(system, sums, parameter=parameter),
        "window": finite_window(values + rng.normal(scale=0.01, size=len(values)), SIX, band_hz=300),
    }
    title = "Table 5: noise of 0.01 on the right-hand side; for the window, on every sample"
    show_recoveries(title, 0.6 * SIX, values[500 + SIX], recoveries)


def two_channel_tables():
    pairs = np.array(sampled(1.2))
    options = {"ratio": 0.6, "first_index": -500}
    exact = pairs[:, 500 + SIX]
    system = np.eye(12) - paper.recovery_matrix(SIX, ratio=0.6)
    sums = paper.right_hand_side(*pairs, SIX, **options)
    printed = paper.recover_pairs(*pairs, SIX, **options)
    regularized = paper.tikhonov(system, sums, parameter=1e-6).reshape(2, 6)  # the paper's digits
    units = [1, np.pi]  # streams carry f′/ω
    window = (finite_window(pairs.T / units, SIX, layout="derivative", ratio=0.6) * units).T
    for channel, name in enumerate(["g", "g'"]):
        recoveries = {
            "printed": printed[channel],
            "Tikhonov": regularized[channel],
            "window": window[channel],
        }
        show_recoveries(
            f"Table {6 + channel}: {name}, two channels, r = 0.6", 1.2 * SIX, exact[channel], recoveries
        )


if __name__ == "__main__":
    eigenvalue_tables()
    condition_table()
    one_channel_table()
    noise_table()
    two_channel_tables()
