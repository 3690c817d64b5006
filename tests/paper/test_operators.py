import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad

from burstmend.operators import paper
from burstmend.operators._errors import ParameterError

patterns = st.lists(st.integers(-30, 30), min_size=1, max_size=12, unique=True).map(np.array)
ratios = st.integers(1, 99).map(lambda percent: percent / 100)
repeatable = settings(derandomize=True, deadline=None, database=None)


def pulse(time, omega):
    """sinc⁴ dies away so fast that truncated sums are nearly exact. The derivative is by a complex step."""
    u = omega * (time - 0.37 + 1e-30j) / 4
    value = (np.sin(u) / u) ** 4
    return value.real, value.imag * 1e30


@pytest.mark.parametrize("time", [0, 0.4, -3.3])
def test_generators_have_the_printed_fourier_transforms(time):
    ratio, omega = 0.7, 2.0
    first = quad(lambda x: ratio / omega * (1 - ratio * x / omega) * np.cos(x * time), 0, omega)[0]
    second = quad(lambda x: -((ratio / omega) ** 2) * np.sin(x * time), 0, omega)[0]
    expected = np.array([first, second]) * 2 / np.sqrt(2 * np.pi)
    assert_allclose(paper.dual_generators(time, ratio=ratio, omega=omega), expected, atol=1e-14)


@pytest.mark.parametrize("omega", [1.0, np.pi, 50.0])
def test_reconstruction_at_any_time(omega):
    time, indices = np.linspace(-9, 9, 600).reshape(2, -1) / omega, np.arange(-300, 301)
    options = {"ratio": 0.8, "omega": omega, "first_index": -300}
    pairs = pulse(indices * 2 * np.pi * 0.8 / omega, omega)
    assert_allclose(paper.reconstruct(time, *pairs, **options), pulse(time, omega), atol=1e-9)
    values, _ = pulse(indices * np.pi * 0.8 / omega, omega)
    assert_allclose(paper.reconstruct_one_channel(time, values, **options), pulse(time, omega)[0], atol=1e-9)
    assert paper.reconstruct_one_channel(0.37, values, **options).shape == ()
    assert paper.reconstruct([], *pairs, **options)[1].shape == (0,)


def test_each_system_recovers_its_samples_without_reading_them():
    lost, options = np.array([3, -1, 0]), {"ratio": 0.6, "omega": 2.0, "first_index": -900}
    values, derivatives = pulse(np.arange(-900, 901) * np.pi * 0.6, 2.0)
    no_values, no_derivatives = values.copy(), derivatives.copy()
    no_values[900 + lost] = no_derivatives[900 + lost] = np.nan
    exact = [values[900 + lost], derivatives[900 + lost]]
    assert_allclose(paper.recover_pairs(no_values, no_derivatives, lost, **options), exact, atol=1e-9)
    assert_allclose(paper.recover_values(no_values, derivatives, lost, **options), exact[0], atol=1e-9)
    assert_allclose(paper.recover_derivatives(values, no_derivatives, lost, **options), exact[1], atol=1e-9)
    assert np.isnan(no_values).sum() == 3


@repeatable
@given(patterns, ratios)
def test_symmetries_and_traces(pattern, ratio):
    s11, s12, s21, s22 = paper.recovery_blocks(pattern, ratio=ratio)
    assert_allclose([s11.T, -s12.T, -s21.T, s22.T], [s11, s12, s21, s22], atol=1e-15)
    assert_allclose(np.array([s11.trace(), s22.trace()]) / len(pattern), [2 * ratio - ratio**2, ratio**2])
    for matrix in (s11, s22, paper.one_channel_matrix(pattern, ratio=ratio)):
        assert np.abs(np.linalg.eigvalsh(matrix) - 0.5).max() < 0.5 + 1e-14


def test_a_riesz_basis_gives_the_identity():
    assert_allclose(paper.recovery_matrix({0, 1, 5}, ratio=1), np.eye(6), atol=1e-15)
    assert_allclose(paper.one_channel_matrix([0, 1, 5], ratio=1), np.eye(3), atol=1e-15)


@repeatable
@given(patterns, ratios, st.integers(1, 60))
def test_bounds_hold(pattern, ratio, interleaving):
    blocks = paper.recovery_blocks(interleaving * pattern, ratio=ratio)
    bounds = paper.eigenvalue_bounds(ratio=ratio, interleaving=interleaving)
    for block, (lower, upper) in ((blocks.s11, bounds[:2]), (blocks.s22, bounds[2:])):
        eigenvalues = np.linalg.eigvalsh(block)
        assert lower - 1e-14 < eigenvalues[0] and eigenvalues[-1] < upper + 1e-14


@pytest.mark.parametrize(("ratio", "interleaving"), [(0.7, 10), (0.58, 50), (2 / 3, 3), (0.75, 8)])
def test_triangular_case(ratio, interleaving):
    pattern = np.array([0, 1, 2, 7, -4])
    assert paper.is_triangular(ratio=ratio, interleaving=interleaving)
    assert not paper.is_triangular(ratio=ratio, interleaving=interleaving + 1)
    closed = paper.triangular_matrix(pattern, ratio=ratio, interleaving=interleaving, omega=2)
    assert_allclose(paper.recovery_matrix(interleaving * pattern, ratio=ratio, omega=2), closed, atol=1e-13)
    assert not np.triu(closed, 1).any()


@repeatable
@given(ratios, st.integers(0, 20))
def test_corollary_separates_the_spectra(ratio, extra):
    interleaving = paper.separating_interleaving(ratio=ratio) + extra
    bounds = paper.eigenvalue_bounds(ratio=ratio, interleaving=interleaving)
    assert bounds.beta22 < bounds.alpha11


def test_corollary_threshold_is_strict_and_needed():
    assert [paper.separating_interleaving(ratio=ratio) for ratio in (0.5, 0.7)] == [5, 6]
    blocks = paper.recovery_blocks(range(4), ratio=0.7)
    assert np.linalg.eigvalsh(blocks.s22)[-1] > np.linalg.eigvalsh(blocks.s11)[0]


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_tikhonov_solves_its_normal_equations_and_meets_the_discrepancy(scale):
    rng = np.random.default_rng(0)
    matrix, sums = scale * rng.normal(size=(8, 8)), rng.normal(size=8)
    parameter = paper.discrepancy_parameter(matrix, sums, discrepancy=0.3)
    solution = paper.tikhonov(matrix, sums, parameter=parameter)
    assert_allclose(solution, np.linalg.solve(matrix.T @ matrix + parameter * np.eye(8), matrix.T @ sums))
    assert np.linalg.norm(matrix @ solution - sums) == pytest.approx(0.3)


def test_extremes_of_the_discrepancy():
    matrix, sums = np.diag([2.0, 0]), [2.0, 1]
    assert paper.discrepancy_parameter(matrix, sums, discrepancy=0.5) == 0  # out of reach
    assert paper.discrepancy_parameter(matrix, sums, discrepancy=3) == np.inf
    assert paper.tikhonov(matrix, sums, parameter=0).tolist() == [1, 0]
    assert paper.tikhonov(matrix, sums, parameter=np.inf).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: paper.recovery_matrix([0], ratio=1.5), "not 1.5"),
        (lambda: paper.recovery_matrix([0], ratio=np.nan), "not nan"),
        (lambda: paper.recovery_matrix([0], ratio=0.5, omega=0), "omega .* not 0"),
        (lambda: paper.recovery_matrix([], ratio=0.5), "one or more"),
        (lambda: paper.recovery_matrix([0.5], ratio=0.5), r"not \[0.5\]"),
        (lambda: paper.one_channel_matrix([4, 2, 4], ratio=0.5), "index 4 more than once"),
        (lambda: paper.recover_one_channel(np.ones(5), [-1], ratio=0.5), "-1 is outside"),
        (lambda: paper.recover_one_channel([1, np.nan, 1], [0], ratio=0.5), "entry 1"),
        (lambda: paper.recover_one_channel(np.ones((5, 2)), [0], ratio=0.5), r"\(5, 2\)"),
        (lambda: paper.recover_one_channel(np.ones(5), [0], ratio=1), "no redundancy"),
        (lambda: paper.recover_one_channel(np.ones(5), [0], ratio=0.5, discrepancy=-1), "not -1"),
        (lambda: paper.recover_pairs(np.ones(5), np.ones(4), [4], ratio=0.5), "5 values but 4"),
        (lambda: paper.tikhonov(np.eye(2), np.ones(3), parameter=1), r"\(2, 2\) and \(3,\)"),
        (lambda: paper.eigenvalue_bounds(ratio=0.5, interleaving=0), "not 0"),
        (lambda: paper.triangular_matrix([0], ratio=0.7, interleaving=4), "4 × 0.7"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ParameterError, match=message):
        call()
