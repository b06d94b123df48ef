import math

import pytest
from scipy import stats

from phspn import Deterministic, Exponential, Immediate, ModelError, Net, Uniform, solve
from phspn.model.binding import bind
from phspn.model.delay_values import parse_delay
from phspn.model.syntax import Number
from tests.model.formulas import two_places


def bound(delay, **keys):
    net = two_places()
    net.transition("t", delay, **{"inputs": "a"} | keys)
    return bind(net).transitions[0]


def test_every_problem_is_reported_at_once():
    net = Net()
    net.parameter("loop", "loop + 1"), net.place("queue", -1)
    net.transition("t", "exponential(-2)", inputs="qeue", policy="prx", resets="nobody", servers=0)
    net.measure("m", "queue +")
    with pytest.raises(ModelError) as caught:
        bind(net)
    assert {problem.partition(":")[0] for problem in caught.value.problems} == {
        "parameters.loop",
        "places.queue",
        "measures.m",
        *(f"transitions.t.{key}" for key in ("delay", "inputs", "policy", "resets", "servers")),
    }
    assert 'transitions.t.inputs: unknown place "qeue"; did you mean "queue"?' in caught.value.problems


@pytest.mark.parametrize(
    ("delay", "keys", "message"),
    [
        ("deterministic(a)", {}, "depends on the marking"),
        ("uniform(2, 1)", {}, "uniform"),
        ("uniform(1)", {}, r"write uniform\(low, high\)"),
        ("uniform(low=1, low=2, high=3)", {}, '"low" is given 2 times'),
        ("samples([1, 2], [1, 3])", {}, r"write samples\(values, weights=\.\.\."),
        ("immediate(3)", {}, "takes no arguments"),
        ("exponential(1)", {"family": False}, "unknown family"),
        ("exponential(1)", {"updates": "b"}, "new counts by place"),
        ("exponentail(1)", {}, 'did you mean "exponential"'),
        (5, {}, "names no distribution"),
        ("immediate", {"speed": 2}, "no clock"),
        ("immediate", {"weight": -1}, "must not be negative"),
        ("exponential(1)", {"inputs": (), "servers": "infinite"}, "needs an input arc"),
        ("exponential(1)", {"outputs": {"b": 1.5}}, "whole number"),
        ("exponential(1)", {"guard": "enabled(t)"}, "through itself"),
        ("exponential(1)", {"updates": {"c": 0}}, 'updates: unknown place "c"'),
        ("exponential(1)", {"updates": {"b": 0}, "servers": 2}, "single server"),
    ],
)
def test_faulty_transition_is_refused(delay, keys, message):
    with pytest.raises(ModelError, match=message):
        bound(delay, **keys)


def test_delays_come_as_objects_text_scipy_or_samples():
    assert bound(Uniform(1, "k + 1")).delay == bound("uniform(high=3, low=1)").delay == Uniform(1, 3)
    assert bound(stats.gamma(2, scale=3)).delay.mean() == pytest.approx(6)
    assert bound([1, 2, 6]).delay.mean() == pytest.approx(3)
    assert bound(Immediate()).delay is None


def test_rate_and_speed_multiply():
    assert bound(Exponential(3), speed="k").speed == Number(6)


def test_policy_synonyms_and_pri_on_a_fixed_delay():
    assert bound(Uniform(1, 2), policy="age").policy == "prs"
    assert bound(Deterministic(1), policy="pri").policy == "prd"
    assert bound(Exponential(1), policy="pri").clocked


def test_replace_leaves_the_original_alone():
    net = two_places()
    net.transition("t", "deterministic(k)", inputs="a")
    assert bind(net.replace(parameters={"k": 7})).transitions[0].delay == Deterministic(7)
    assert bind(net).transitions[0].delay == Deterministic(2)
    with pytest.raises(ModelError, match='unknown parameter "kk"'):
        net.replace(parameters={"kk": 1})


def test_the_tables_of_a_net_give_its_places_and_parameters_for_formulas():
    net = Net()
    net.parameter("tau", 1), net.place("up", 1), net.place("down")
    up, down = net.places.values()
    net.transition("fail", Exponential(1), inputs=up, outputs=down)
    net.transition("mend", Deterministic(net.parameters["tau"]), inputs=down, outputs=up)
    (result,) = solve(net.replace(parameters={"tau": 3}), {"availability": net.places["up"]}, stages=2).results
    assert result.value == pytest.approx(1 / (1 + 3))


@pytest.mark.parametrize("table", ["parameters", "places", "transitions", "measures"])
def test_assigning_to_a_table_is_refused_with_its_cure(table):
    net = two_places()
    getattr(net, table)["k"] = 3
    with pytest.raises(ModelError, match=rf"{table}\.k: cannot be set by assignment.*net\.replace"):
        bind(net)


@pytest.mark.parametrize(
    ("density", "mean"),
    [
        ("2 * x * rectangle(0, 1)", 2 / 3),
        ("rectangle(1, 3) / 2", 2),
        ("x * rectangle(0, 1) + (2 - x) * rectangle(1, 2)", 1),
        ("0.25 * rectangle(0, 2) + 0.25 * rectangle(1, 3)", 1.5),
        ("4 * x * exp(-2 * x)", 1),
        ("3 * (1 - x) ** 2 * uniform(0, 1)", 1 / 4),
        ("exp(1 - x) * (1 - rectangle(0, 1))", 2),
        ("0.5 * deterministic(4) + exp(-2 * x)", 2.25),
        ("0.3333 * (deterministic(1) + deterministic(2) + deterministic(6))", 3),
        ("exp(-x) * rectangle(0, 1) + exp(-1) * deterministic(1)", 1 - math.exp(-1)),
    ],
)
def test_density_formula_has_the_mean_of_its_integral(density, mean):
    assert parse_delay(f"density({density})").mean() == pytest.approx(mean)


@pytest.mark.parametrize(
    ("density", "message"),
    [
        ("rectangle(1, 2.5)", "integrates to 1.5"),
        ("x", "no finite"),
        ("exp(-x * x)", "cannot stand in a density"),
        ("exp(-x, base=2)", "cannot stand in a density"),
        ("rectangle(0, 1, height=3)", "cannot stand in a density"),
        ("x * deterministic(1)", "only by a number"),
        ("(3 - 4 * x) * rectangle(0, 1)", "must not be negative"),
        ("2 * deterministic(1) - deterministic(2)", "negative weight"),
        ("((1 + x) ** 100) ** 100", "terms"),
    ],
)
def test_formula_that_is_no_density_is_refused(density, message):
    with pytest.raises(ModelError, match=message):
        parse_delay(f"density({density})")
