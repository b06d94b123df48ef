"""What Python users hand over as a delay."""

import math

import numpy as np
import pytest
from scipy import stats

import fitting
from phspn import Mixture, ModelError, Net, Shifted, save, solve


class Ramp(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x

    def _cdf(self, x):
        return x * x


class Rayleigh(stats.rv_continuous):
    def _cdf(self, x):
        return 1 - np.exp(-x * x)


def alternation(delay):
    net = Net()
    up, down = net.place("up", 1), net.place("down")
    net.transition("fail", delay, inputs=up, outputs=down)
    net.transition("mend", "exponential(1)", inputs=down, outputs=up)
    return net


@pytest.mark.parametrize("method", ["ph", "simulate"])
@pytest.mark.parametrize(
    ("delay", "mean"),
    [
        (Ramp(a=0, b=1)(), 2 / 3),
        (Shifted(np.array([1.0, 2.0]), 1), 2.5),
        (Mixture([0.5, 0.5], [stats.expon(), [1, 2]]), 1.25),
    ],
)
def test_own_laws_and_arrays_serve_wherever_a_delay_does(delay, mean, method):
    (result,) = solve(alternation(delay), "up", method=method, rtol=0.05).results
    assert abs(result.value - mean / (1 + mean)) <= result.error + 1e-12 < 0.05


@pytest.mark.parametrize("delay", [Ramp(a=0, b=1)(), Shifted(Ramp(a=0, b=1)(), 1)])
def test_a_law_of_ones_own_is_not_saved(delay, tmp_path):
    (tmp_path / "net.toml").write_text("earlier")
    with pytest.raises(ModelError, match=r"transitions\.fail\.delay: no file can hold"):
        save(alternation(delay), tmp_path / "net.toml")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_rounding_in_a_numerical_density_is_not_taken_for_a_heavy_tail():
    assert fitting.as_delay(Rayleigh(a=0)()).mean() == pytest.approx(math.gamma(1.5))


@pytest.mark.parametrize(
    ("delay", "message"),
    [
        (np.ma.array([1, 2, 90], mask=[0, 0, 1]), "masked"),
        (np.array([1, 2], dtype="m8[ns]"), "divide durations by a unit"),
        (stats.norm(5, 1), r"normal\(mean, sd\)"),
    ],
)
def test_a_doubtful_delay_is_refused_with_its_cure(delay, message):
    with pytest.raises(ModelError, match=message):
        solve(alternation(delay))


def test_a_mean_whose_square_overflows_is_refused():
    with pytest.raises(fitting.FitError, match="unit of time"):
        fitting.fit([1e300, 2e300], 3)
