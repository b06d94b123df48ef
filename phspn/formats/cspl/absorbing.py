"""A net's absorbing markings as a formula, and SPNP's way back from them to the start."""

from phspn.formats.cspl.c.formulas import joined, negation, truth
from phspn.model import delay_syntax
from phspn.model.net import Net, Transition, initial_tokens
from phspn.model.spelling import unused
from phspn.model.syntax import ONE, ZERO, Name, Node, Number, call


def absorbed(net: Net) -> Node:
    """The condition that no transition can fire."""
    firing = []
    for name, transition in net.transitions.items():
        rate = delay_syntax.exponential_rate(transition.delay)
        moving = ONE if rate is None else truth(rate)
        firing += [joined("and", call("enabled", Name(name)), moving)] if moving != ZERO else []
    return negation(joined("or", *firing))


def with_return(net: Net, rate: float) -> Net:
    """The net with one more transition, which leads from every absorbing marking to a fresh start."""
    extended, name = net.replace(), unused("return_to_start", net.transitions)
    extended.transitions[name] = Transition(
        name,
        call("exponential", Number(rate)),
        inputs={place: Name(place) for place in net.places},
        outputs={place: tokens for place, tokens in initial_tokens(net).items() if tokens != ZERO},
        guard=absorbed(net),
        resets=tuple(other for other, transition in net.transitions.items() if transition.policy != "prd"),
    )
    return extended
