import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from phspn import converge, solve, sweep
from phspn.report.figures import picture
from phspn.report.tables import cell_text
from tests.nets import one_step

HOSTILE = "<b>$\\oops{$"


@given(st.floats(-1e9, 1e9), st.floats(1e-5, 1e3))
def test_rounding_for_a_table_stays_within_the_error_and_never_shrinks_it(value, error):
    row = {"value": value, "error": error}
    assert abs(float(cell_text("value", row)) - value) <= error / 10
    assert error * (1 - 1e-9) <= float(cell_text("error", row)) <= 1.1 * error * (1 + 1e-9)


@pytest.mark.parametrize("study", [solve, converge])
def test_names_stay_text_in_html_and_plots(study):
    result = study(one_step("uniform(0, 2)"), {HOSTILE: "done"}, at=[0.5, 1])
    assert "&lt;b&gt;" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
    assert picture(result.plot(), "png").startswith(b"\x89PNG")


def test_plot_of_a_solution_draws_its_values():
    [line] = solve(one_step("uniform(0, 2)"), "done", at=[1, 0.5]).plot().axes[0].lines
    assert line.get_xydata().ravel().tolist() == pytest.approx([0.5, 0.25, 1, 0.5], abs=1e-4)


def test_plot_of_a_single_value_shows_its_size():
    low, high = solve(one_step("exponential(0.1)"), until="done > 0").plot().axes[1].get_ylim()
    assert low <= 0 and 10 < high < 12


@pytest.mark.parametrize(
    ("rates", "times", "across", "lines"),
    [([1, 2], [1, 2, 3], "time", ["rate = 1", "rate = 2"]), ([1, 2, 3], [1, 2], "rate", ["time = 1", "time = 2"])],
)
def test_plot_of_a_sweep_runs_along_whatever_has_the_most_values(rates, times, across, lines):
    net = one_step("exponential(rate)")
    net.parameter("rate", 1)
    [axes] = sweep(net, {"rate": rates}, "waiting", at=times).plot().axes
    assert (axes.get_xlabel(), axes.get_legend_handles_labels()[1]) == (across, lines)
    assert axes.lines[1].get_ydata() == pytest.approx([math.exp(-2 * x) for x in (1, 2, 3)])
