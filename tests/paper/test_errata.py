"""Where the paper is wrong, against its formulas evaluated with 50 digits."""

import mpmath as mp
import numpy as np
import pytest

from burstmend.operators import paper


@pytest.fixture(autouse=True)
def fifty_digits():
    with mp.workdps(50):
        yield


def exact_generators(r):
    """√(2π) φ̃1 and √(2π) φ̃2 for ω = π."""
    return (
        lambda x: 2 * r * (1 - r) * mp.sincpi(x) + (r * mp.sincpi(x / 2)) ** 2,
        lambda x: -x * (r * mp.sincpi(x / 2)) ** 2,
    )


def exact_matrix(lost, ratio):
    """S, with the derivatives taken numerically rather than from the printed formulas."""
    r = mp.mpf(ratio)
    first, second = exact_generators(r)
    entries = {
        lag: [[mp.diff(first, 2 * r * lag, order), -mp.diff(second, 2 * r * lag, order)] for order in (0, 1)]
        for lag in {k - j for k in lost for j in lost}
    }
    return mp.matrix([[entries[k - j][p][q] for q in (0, 1) for j in lost] for p in (0, 1) for k in lost])


def exact_condition(pairs, ratio):
    singular = mp.svd_r(mp.eye(2 * pairs) - exact_matrix(range(pairs), ratio), compute_uv=False)
    return float(max(singular) / min(singular))


def test_matrix_agrees_with_fifty_digits():
    lost = [-3, 0, 1, 7, 40]
    exact = np.array(exact_matrix(lost, "0.63").tolist(), float)
    np.testing.assert_allclose(paper.recovery_matrix(lost, ratio=0.63), exact, rtol=0, atol=2e-15)


@pytest.mark.parametrize(
    "time", ["1e-200", "1e-12", "-1e-8", "1e-4", "0.318", "0.319", "0.636", "0.637", "5"]
)
def test_derivatives_keep_their_relative_accuracy_near_zero(time):
    with mp.workdps(500):
        slopes = [mp.diff(generator, mp.mpf(time)) for generator in exact_generators(mp.mpf("0.7"))]
        exact = [float(slope / mp.sqrt(2 * mp.pi)) for slope in slopes]
    np.testing.assert_allclose(paper.dual_generator_derivatives(float(time), ratio=0.7), exact, rtol=1e-13)


def test_second_generator_has_a_slope_at_zero():
    first, second = paper.dual_generator_derivatives(0, ratio=0.6)
    assert first == 0
    assert second == pytest.approx(-0.36 / np.sqrt(2 * np.pi), rel=1e-15)
    assert float(mp.diff(exact_generators(mp.mpf("0.6"))[1], 0)) == pytest.approx(-0.36)


@pytest.mark.parametrize(("pairs", "ratio", "condition"), [(10, "0.2", 5.870e3), (6, "0.3", 1.920e3)])
def test_two_condition_numbers_are_printed_ten_times_too_large(pairs, ratio, condition):
    assert exact_condition(pairs, ratio) == pytest.approx(condition, rel=2e-4)
    system = np.eye(2 * pairs) - paper.recovery_matrix(range(pairs), ratio=float(ratio))
    assert np.linalg.cond(system) == pytest.approx(condition, rel=2e-4)


@pytest.mark.parametrize(
    ("ratio", "condition"), [("0.6", 2.828e13), ("0.7", 1.356e17), ("0.8", 1.692e22), ("0.9", 9.296e30)]
)
def test_the_largest_condition_numbers_are_beyond_float64(ratio, condition):
    assert exact_condition(10, ratio) == pytest.approx(condition, rel=5e-4)


def test_entries_at_ratio_095():
    assert paper.eigenvalue_bounds(ratio=0.95, interleaving=8).alpha11 == 0.9375
    s22 = exact_matrix([0, 8, 16, 24], "0.95")[4:, 4:]
    assert float(min(mp.eigsy(s22, eigvals_only=True))) == pytest.approx(0.8764, abs=5e-5)


def test_truncation_error_keeps_falling_past_500():
    lost, scaled = np.arange(6), []
    for reach in (500, 5000, 50000):
        values, _ = paper.ferreira_signal(0.6 * np.arange(-reach, reach + 1))
        recovered = paper.recover_one_channel(values, lost, ratio=0.6, first_index=-reach)
        scaled.append(reach * np.abs(recovered - values[reach + lost]).max())
    np.testing.assert_allclose(scaled, 27.8, rtol=0.01)


def test_eigenvalues_can_be_complex():
    lost = [0, 11, 12, 15, 17]
    exact = [complex(value) for value in mp.eig(exact_matrix(lost, "0.63"), right=False)]
    for eigenvalues in (exact, np.linalg.eigvals(paper.recovery_matrix(lost, ratio=0.63))):
        pair = sorted((value for value in eigenvalues if abs(value.imag) > 1e-9), key=np.imag)
        assert pair == pytest.approx([0.493672 - 0.017983j, 0.493672 + 0.017983j], abs=1e-6)
