import math

import numpy as np
import pytest
from hypothesis import given, settings

from phspn import ModelError, enabled, mean, throughput
from phspn.model.binding import bind
from phspn.model.expression import as_node
from phspn.model.parser import parse
from phspn.model.syntax import to_text
from tests.model.formulas import MARKINGS, by_python, formulas, two_places, values


@settings(max_examples=300)
@given(formulas)
def test_bytecode_agrees_with_python(text):
    expected = [by_python(text, *marking) for marking in MARKINGS]
    try:
        found = values(text, two_places(), MARKINGS)
    except ModelError:
        found = [math.nan] * len(MARKINGS)
    assert found == pytest.approx(expected, rel=1e-12, nan_ok=True)


@settings(max_examples=200)
@given(formulas)
def test_printed_formula_parses_to_the_same_tree(text):
    assert parse(to_text(parse(text))) == parse(text)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a ** 2", -4),
        ("a ** b ** 2", 512),
        ("1 < a < b", 1),
        ("1 < b < a", 0),
        ("a and b", 1),
        ("0 or b", 1),
        ("true + False", 1),
        ("1 / (a - 2) if a != 2 else 7", 7),
        (" a\n+ b", 5),
        ("+".join(["a"] * 900), 1800),
    ],
    ids=lambda case: str(case)[:20],
)
def test_precedence_and_truth_values(text, value):
    assert values(text, two_places(), [(2, 3)]) == [value]


def test_keywords_and_quoted_text_are_names():
    net = two_places()
    net.parameter("lambda", 3), net.parameter("in `use`", 4), net.parameter("μ", 5)
    assert values("lambda * `in ``use``` + μ", net, [(0, 0)]) == [17]


def test_python_operators_build_the_trees_of_text():
    net = two_places()
    p, q = net.place("p"), net.place("q")
    assert as_node((np.float64(2) * p + q + 1 > 3) & ~(q == 0)) == parse("2 * p + q + 1 > 3 and not q == 0")
    assert as_node(mean(p) / mean(throughput("t")) - enabled("t")) == parse(
        "mean(p) / mean(throughput(t)) - enabled(t)"
    )
    with pytest.raises(TypeError, match="no truth value"):
        bool(p > 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "only arithmetic"),
        ("open('x')", 'unknown function "open"'),
        ("`if`(1)", 'no function "if"'),
        ("`<`(1, 2, 3)", 'no function "<"'),
        ("neg(a)", 'no function "neg"'),
        ("a.real", "only arithmetic"),
        ("[x for x in a]", "cannot read"),
        ("9 ** 9 ** 9 ** 9", "too large"),
        ("1e999", "too large"),
        ("1" * 5000, "cannot read"),
        ("(" * 5000 + "1" + ")" * 5000, "cannot read"),
        ("-" * 5000 + "1", "nested"),
        ("1 / 0", "undefined"),
        ("#a > 0", "without #"),
        ("a ^ 2", r"\*\*"),
        ("a \u2013 1", "plain minus"),
        ("a = 1", "=="),
        ("", "empty"),
        ("aa", 'did you mean "a"'),
        ("mean(a)", "only in a measure"),
    ],
    ids=lambda case: case[:20],
)
def test_bad_formula_is_refused_with_its_reason(text, message):
    with pytest.raises(ModelError, match=message):
        values(text, two_places(), MARKINGS)


def measure_of(text):
    net = two_places()
    net.transition("t", "exponential(1)", inputs="a")
    net.measure("m", text)
    return bind(net).measures[0]


def test_throughput_is_split_from_the_rate_reward():
    (reward,) = measure_of("a + 3 * throughput(t) * b - throughput(t) / 2").rewards
    ((transition, earning),) = reward.per_firing
    assert transition == 0
    assert values(reward.rate, two_places(), [(2, 3)]) == [2]
    assert values(earning, two_places(), [(2, 3)]) == [8.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a / throughput(t)", "linearly"),
        ("a + mean(b)", "beside mean"),
        ("mean(mean(a))", "inside mean"),
        ("m", "itself"),
    ],
)
def test_measure_that_is_no_function_of_expectations_is_refused(text, message):
    with pytest.raises(ModelError, match=message):
        measure_of(text)


def test_error_of_a_ratio_covers_its_extremes():
    ratio = measure_of("mean(a) / mean(b)")
    assert ratio.combine([1, 2], [0.1, 0.5]) == pytest.approx((0.5, 1.1 / 1.5 - 0.5))
    assert ratio.combine([1, 2], [0.1, 3])[1] == math.inf
