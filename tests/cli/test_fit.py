import csv
import json
from xml.etree import ElementTree

import numpy as np
import pytest

import fitting
from phspn.report.fits import fit_figure


def test_json_holds_the_distribution_and_its_quality(run):
    found = json.loads(run("fit", "weibull(2, 1)", "--order", 5, "--format", "json").stdout)
    mean = np.linalg.solve(-np.array(found["generator"]), np.ones(5)) @ found["alpha"]
    assert mean == pytest.approx(np.sqrt(np.pi) / 2)
    assert 0.002 < found["divergence"] <= 0.002069


def test_one_order_shows_the_choice_and_the_phases(run):
    text = run("fit", "deterministic(2)", "--order", 40).stdout
    assert "the delay is fixed" in text
    assert ["1", "1", "20", "2"] in [line.split() for line in text.splitlines()]
    assert "10 more" in text


def test_several_orders_make_a_table(run):
    rows = list(
        csv.DictReader(run("fit", "deterministic(2)", "--order", "4,1,2", "--format", "csv").stdout.splitlines())
    )
    assert [float(row["moment_2_error"]) for row in rows] == pytest.approx([1, 1 / 2, 1 / 4])
    assert "KL divergence" in run("fit", "uniform(0, 1)", "--order", "1:3:3").stdout


def test_moments_are_matched_at_the_least_order(run):
    found = json.loads(run("fit", "--moments", "3,12,60", "--format", "json").stdout)
    assert found["generator"] == pytest.approx(np.eye(3, k=1) - np.eye(3))


def test_a_file_may_have_weights_and_censoring(run, tmp_path):
    (path := tmp_path / "times (1).csv").write_text("time,n,open\n1,3,0\n5,1,1\n2,2,0\n")
    result = run("fit", path, "--order", 1, "--weights", 2, "--censored", "open", "--format", "json")
    found, rate = json.loads(result.stdout), 5 / 12
    assert found["generator"][0][0] == pytest.approx(-rate, rel=1e-3)
    assert found["aic"] == pytest.approx(2 - 2 * (5 * np.log(rate) - 5), rel=1e-6)


def test_an_empty_row_is_a_warning(run, tmp_path):
    (path := tmp_path / "times.txt").write_text("1\n\n2\n")
    assert f"warning: {path}: row 2" in run("fit", path, "--order", 1).stderr


def test_the_plot_is_written(run, tmp_path):
    assert run("fit", "lognormal(0, 1.8)", "--order", "2,4", "--plot", tmp_path / "fit.svg").exit_code == 0
    assert ElementTree.parse(tmp_path / "fit.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize("delay", [fitting.Deterministic(1), fitting.Samples(np.linspace(0, 2, 99)), None])
def test_the_figure_draws_the_density_and_the_cdf(delay):
    axes = fit_figure(delay, [fitting.fit(fitting.Exponential(1), 1)]).axes
    (x, density), (_, cdf) = (side.lines[-1].get_data() for side in axes)
    assert density == pytest.approx(np.exp(-x))
    assert cdf == pytest.approx(1 - np.exp(-x))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give one thing to fit"),
        (["absent.csv"], "absent.csv: no such file"),
        (["weibul(2, 1)"], 'did you mean "weibull"'),
        (["pareto(1, 1)"], "can only be simulated"),
        (["erlang(5000, 1)"], "name a --family"),
        (["uniform(0, 1)", "--order", "0"], "--order: give up to"),
        (["uniform(0, 1)", "--column", "2"], "columns of a file"),
        (["uniform(0, 1)", "--plot", "fit.txt"], "a plot is written as .png"),
        (["--moments", "1,0.5"], "infeasible"),
        (["--moments", "1,1.1", "--order", "3"], "need 10 stages"),
        (["--moments", "1,3", "--family", "erlang"], "leave out the others"),
    ],
)
def test_bad_input_exits_with_2_and_a_message(run, arguments, message):
    result = run("fit", *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
