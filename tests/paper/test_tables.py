"""The paper's tables and quoted figures. Those that it gets wrong are in test_errata.py."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from burstmend.operators import paper

SIX = np.arange(-2, 4)


def condition(matrix):
    return np.linalg.cond(np.eye(len(matrix)) - matrix)


def sampled(period, reach=500):
    return paper.ferreira_signal(period * np.arange(-reach, reach + 1))


def pair_errors(lost, ratio, **options):
    values, derivatives = sampled(2 * ratio)
    recovered = paper.recover_pairs(values, derivatives, lost, ratio=ratio, first_index=-500, **options)
    return np.abs(np.array(recovered) - [values[500 + lost], derivatives[500 + lost]])


@pytest.mark.parametrize(
    ("ratio", "table_1", "table_2"),
    [
        (0.55, [0.719, 0.768, 0.811, 0.844], [0.219, 0.271, 0.315, 0.350]),
        (0.6, [0.773, 0.813, 0.859, 0.898], [0.281, 0.317, 0.391, 0.427]),
        (0.7, [0.859, 0.903, 0.926, 0.984], [0.430, 0.470, 0.535, 0.603]),
        (0.8, [0.891, 0.946, 0.967, 1.016], [0.516, 0.594, 0.659, 0.709]),
        (0.9, [0.929, 0.984, 0.998, 1.055], [0.711, 0.766, 0.871, 0.932]),
        (0.95, [0.9375, 0.996, 0.999, 1.063], [0.820, 0.8764, 0.962, 1.056]),  # two entries corrected
    ],
)
def test_tables_1_and_2_eigenvalues_and_bounds(ratio, table_1, table_2):
    blocks = paper.recovery_blocks([0, 8, 16, 24], ratio=ratio)
    alpha11, beta11, alpha22, beta22 = paper.eigenvalue_bounds(ratio=ratio, interleaving=8)
    # The paper cuts some entries off instead of rounding them.
    assert_allclose([alpha11, *np.linalg.eigvalsh(blocks.s11)[[0, -1]], beta11], table_1, atol=9e-4)
    assert_allclose([alpha22, *np.linalg.eigvalsh(blocks.s22)[[0, -1]], beta22], table_2, atol=9e-4)


@pytest.mark.parametrize(
    ("ratio", "printed", "tolerance"),
    [
        (0.1, 85.71, 1e-4),
        (0.3, 6.187e5, 1e-4),
        (0.4, 1.133e8, 5e-4),
        (0.5, 3.513e10, 5e-4),
        (0.6, 2.829e13, 0.05),
    ],
)
def test_table_3_condition_numbers(ratio, printed, tolerance):
    assert condition(paper.recovery_matrix(range(10), ratio=ratio)) == pytest.approx(printed, rel=tolerance)


@pytest.mark.parametrize(
    ("reach", "printed", "relative_errors", "truncation_order"),
    [
        (
            40,
            [0.1132, -0.5344, -0.4833, 0.2132, 0.3498, -0.0872],
            [0.2598, 0.8390, 6.6498, 0.7687, 0.5844, 2.2288],
            1e-3,
        ),
        (
            500,
            [0.1498, -0.3096, 0.0410, 0.8664, 0.8029, 0.0585],
            [0.0199, 0.0653, 0.5206, 0.0603, 0.0459, 0.1751],
            1e-4,
        ),
    ],
)
def test_table_4_one_channel(reach, printed, relative_errors, truncation_order):
    lost, (values, _) = np.arange(6), sampled(0.6, reach)
    exact = values[reach + lost]
    recovered = paper.recover_one_channel(values, lost, ratio=0.6, first_index=-reach)
    assert_allclose(exact, [0.1529, -0.2906, 0.0856, 0.9221, 0.8416, 0.0710], atol=1e-4)
    assert_allclose(recovered, printed, atol=1e-4)
    assert_allclose(np.abs(recovered / exact - 1), relative_errors, atol=1e-4)
    sums = paper.one_channel_right_hand_side(values, lost, ratio=0.6, first_index=-reach)
    truncation = np.linalg.norm(exact - paper.one_channel_matrix(lost, ratio=0.6) @ exact - sums)
    assert truncation_order < truncation < 10 * truncation_order


def test_table_5_noise_in_kind():
    values, _ = sampled(0.6)
    exact = values[500 + SIX]
    assert_allclose(exact, [-0.5237, 0.1580, 0.1529, -0.2906, 0.0856, 0.9221], atol=1e-4)
    system = np.eye(6) - paper.one_channel_matrix(SIX, ratio=0.6)
    sums = paper.one_channel_right_hand_side(values, SIX, ratio=0.6, first_index=-500)
    plain, regularized = [], []
    for noise in np.random.default_rng(5).normal(scale=1e-2, size=(50, 6)):
        parameter = paper.discrepancy_parameter(system, sums + noise, discrepancy=np.linalg.norm(noise))
        for errors, strength in ((plain, 0), (regularized, parameter)):
            errors.append(np.abs(paper.tikhonov(system, sums + noise, parameter=strength) - exact).max())
    assert 50 < np.median(plain) < 1000  # printed: 308
    assert np.median(regularized) < 0.3

    # The paper's own draw follows from its unregularized column, and then gives the regularized one.
    noisy_sums = system @ [50.9126, 180.6426, 306.9469, 307.9712, 183.2893, 53.8130]
    assert 0.005 < np.abs(noisy_sums - sums).max() < 0.02
    on_samples = values + np.random.default_rng(5).normal(scale=1e-2, size=1001)
    assert np.abs(paper.recover_one_channel(on_samples, SIX, ratio=0.6, first_index=-500) - exact).max() < 5
    printed = [-0.4852, 0.2141, 0.1430, -0.3608, 0.0435, 0.9248]
    assert_allclose(paper.tikhonov(system, noisy_sums, parameter=1e-4), printed, atol=4e-4)


def test_tables_6_and_7_two_channels():
    values, derivatives = sampled(1.2)
    exact = np.r_[values[500 + SIX], derivatives[500 + SIX]]
    recovered = np.concatenate(paper.recover_pairs(values, derivatives, SIX, ratio=0.6, first_index=-500))
    table = np.array(
        [  # exact, recovered, relative error, regularized, relative error
            [-0.1868, -0.0580, -0.6893, -0.0785, 0.5799],
            [-0.5237, 2.1433, -5.0929, -0.4569, 0.1274],
            [0.1528, 10.3983, 67.0174, 0.1832, 0.1989],
            [0.0856, 12.0422, 139.7624, -0.1897, 3.2170],
            [0.8416, 5.1810, 5.1561, -0.1480, 1.1758],
            [-0.1782, 0.1425, -1.7997, -0.4405, 1.4720],
            [-0.9399, -0.4742, -0.4955, -0.7919, 0.1575],
            [1.0457, 5.5797, 4.3356, 0.8325, 0.2039],
            [-0.7350, 5.4046, -8.3534, -0.5690, 0.2258],
            [1.4159, -2.6352, 2.8611, 0.5867, 0.5857],
            [-1.0603, -7.1265, -5.7212, -0.9327, 0.1203],
            [0.2127, -0.8092, 4.8046, 0.8036, 2.7786],
        ]
    ).T
    # The paper does not give its parameter; this one reproduces every digit.
    sums = paper.right_hand_side(values, derivatives, SIX, ratio=0.6, first_index=-500)
    regularized = paper.tikhonov(np.eye(12) - paper.recovery_matrix(SIX, ratio=0.6), sums, parameter=1e-6)
    assert_allclose([exact, recovered, regularized], table[[0, 1, 3]], atol=1e-4)
    assert_allclose(np.abs([recovered, regularized] / exact - 1), np.abs(table[[2, 4]]), atol=1e-4)


def test_discrepancy_principle_brings_an_error_of_12_down_to_1():
    assert pair_errors(SIX, 0.6).max() == pytest.approx(12, abs=0.05)
    assert pair_errors(SIX, 0.6, discrepancy=5.8e-4).max() == pytest.approx(1, abs=0.05)


def test_quoted_condition_numbers():
    for lost in (range(6), SIX):
        assert condition(paper.one_channel_matrix(lost, ratio=0.6)) == pytest.approx(3.0769e4, abs=1)
    assert condition(paper.recovery_matrix(SIX, ratio=0.6)) == pytest.approx(3.67e7, abs=1e5)


def test_quoted_errors():
    assert 7e-4 < pair_errors(4 * np.arange(-1, 5), 0.7).max() < 8e-4
    assert pair_errors(SIX, 0.3)[0].max() == pytest.approx(0.0078, abs=5e-5)
    values, _ = sampled(0.6)
    recovered = paper.recover_one_channel(values, SIX, ratio=0.6, first_index=-500)
    assert np.abs(recovered - values[500 + SIX]).max() == pytest.approx(0.0274, abs=5e-5)


def test_error_grows_with_less_interleaving_or_a_larger_ratio():
    pattern = np.arange(-1, 5)
    reference = pair_errors(4 * pattern, 0.7).max()
    assert pair_errors(2 * pattern, 0.7).max() > 10 * reference
    assert pair_errors(4 * pattern, 0.9).max() > 10 * reference


def test_figure_1_largest_eigenvalue_nears_one():
    largest = [
        [np.linalg.eigvals(paper.recovery_matrix(range(n), ratio=r)).real.max() for n in range(1, 6)]
        for r in (0.1, 0.3, 0.5, 0.7)
    ]
    assert (np.diff(largest, axis=0) > 0).all() and (np.diff(largest, axis=1) > 0).all()
    assert 1 - 1e-6 < largest[-1][-1] < 1


def test_figures_2_and_3_eigenvalues_gather_at_the_parabolas():
    limits = np.repeat([0.7**2, 2 * 0.7 - 0.7**2], 10)
    spectra = [
        np.linalg.eigvals(paper.recovery_matrix(m * np.arange(10), ratio=0.7)) for m in (4, 16, 64, 256)
    ]
    distances = [np.abs(np.sort(spectrum.real) - limits).max() for spectrum in spectra]
    assert distances == sorted(distances, reverse=True) and distances[-1] < 0.005
