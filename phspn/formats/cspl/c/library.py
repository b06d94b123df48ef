"""The part of the C library that a model may use: mathematics, text and memory, but no files or processes."""

from __future__ import annotations

import math
import re
import sys
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from phspn.formats.cspl.c import numbers
from phspn.formats.cspl.c.errors import Exit, ProgramError, UndecidedError, UndefinedError
from phspn.formats.cspl.c.formulas import expm1, log1p, logarithm, truncated
from phspn.formats.cspl.c.memory import (
    CHAR,
    DOUBLE,
    INT,
    UNSET,
    Block,
    Function,
    Pointer,
    Type,
    Value,
    convert,
    numeric,
)
from phspn.formats.cspl.c.numbers import Numeric
from phspn.formats.cspl.c.statements import Statements
from phspn.model.spelling import unknown
from phspn.model.syntax import Node, Number, call

_STREAMS = {name: Pointer(Block(name, 0, 0), 0, CHAR) for name in ("stdout", "stderr")}
_CONSTANTS: dict[str, Value] = {
    "NULL": 0, "EXIT_SUCCESS": 0, "EXIT_FAILURE": 1, "INFINITY": math.inf, "HUGE_VAL": math.inf, "M_PI": math.pi,
    "M_E": math.e, "M_LN2": math.log(2), "M_SQRT2": math.sqrt(2), "INT_MAX": 2**31 - 1, "INT_MIN": -(2**31),
    "DBL_MAX": sys.float_info.max, "DBL_MIN": sys.float_info.min, "DBL_EPSILON": sys.float_info.epsilon, **_STREAMS,
}  # fmt: skip
_WITH_FORMULA: dict[str, tuple[Any, Callable[..., Node]]] = {
    **{name: (getattr(np, name), partial(call, name)) for name in ("exp", "log", "sqrt", "floor", "ceil")},
    "fabs": (np.fabs, partial(call, "abs")),
    "pow": (np.power, partial(call, "**")),
    "fmin": (np.fmin, partial(call, "min")),
    "fmax": (np.fmax, partial(call, "max")),
    "fmod": (np.fmod, numbers.remainder),
    "trunc": (np.trunc, truncated),
    "round": (
        lambda x: np.trunc(x + np.copysign(0.5, x)),
        lambda x: truncated(call("+", x, call("-", Number(0.5), call("<", x, Number(0.0))))),
    ),
    "log10": (np.log10, partial(logarithm, 10)),
    "log2": (np.log2, partial(logarithm, 2)),
    "log1p": (np.log1p, log1p),
    "expm1": (np.expm1, expm1),
}
_WITHOUT_FORMULA = {
    name: getattr(math, name.replace("tgamma", "gamma"))
    for name in "sin cos tan asin acos atan atan2 sinh cosh tanh hypot cbrt erf erfc lgamma tgamma".split()  # noqa: SIM905
}
_OUTSIDE = re.compile(
    r"f(open|reopen|close|read|write|gets|getc|scanf)|p?open|system|exec[lv]p?e?|fork|remove|rename|unlink|getenv"
)
_LONG = Type("int", 8)
_CONVERSION = re.compile(r"%([-+ #0]*\d{0,3}(?:\.\d{0,3})?)(?:hh?|ll?|L|z)?(.?)", re.DOTALL)


@dataclass(frozen=True)
class Builtin:
    """`signature` has a letter per argument: s text, i int, d double, n plain int, x plain double, f function,
    p pointer; a final * takes any further values. A `pure` function may be called in a marking function.
    """

    signature: str
    run: Callable[..., Value]
    pure: bool = False
    result: Type = INT


class Library(Statements):
    def __init__(self, max_steps: int) -> None:
        super().__init__(max_steps)
        pure = partial(Builtin, pure=True)
        self.builtins = {
            "abs": pure("i", lambda x: numbers.lift(abs, partial(call, "abs"), True, x)),
            "printf": pure("s*", partial(self._print, _STREAMS["stdout"])),
            "fprintf": pure("ps*", self._print),
            "puts": pure("p", partial(self._print, _STREAMS["stdout"], "%s\n")),
            "fputs": pure("pp", lambda text, stream: self._print(stream, "%s", text)),
            "fflush": pure("*", lambda *_: 0),
            "scanf": Builtin("s*", self._scan),
            "sprintf": pure("ps*", lambda to, *rest: self.write_text(to, self._format(*rest)) - 1),
            "snprintf": pure("pns*", lambda to, n, *rest: self.write_text(to, self._format(*rest)[: n - 1]) - 1),
            "strcpy": pure("ps", self._copy),
            "strcat": pure("ps", lambda to, text: self._copy(to, self.text(to) + text)),
            "strlen": pure("s", lambda text: len(text.encode())),
            "strcmp": pure("ss", lambda a, b: (a > b) - (a < b)),
            "malloc": pure("n", lambda size: Pointer(self.memory.allocate("malloc()", size, UNSET), 0, CHAR)),
            "calloc": pure(
                "nn", lambda count, size: Pointer(self.memory.allocate("calloc()", count * size, 0), 0, CHAR)
            ),
            "free": pure("*", lambda *_: None),
            "exit": pure("n", self._exit),
        }
        for name in (*_WITH_FORMULA, *_WITHOUT_FORMULA):
            signature = "dd" if name in ("pow", "fmin", "fmax", "fmod", "atan2", "hypot") else "d"
            self.builtins[name] = pure(signature, partial(self._mathematics, name), result=DOUBLE)

    @abstractmethod
    def write(self, stream: str, text: Callable[[], str]) -> None:
        """Take what the program prints to "stdout" or "stderr"."""

    @abstractmethod
    def ask(self, name: str | None, prompt: str, integer: bool) -> Numeric:
        """A number from the user, for the variable of this name."""

    def predefined(self, name: str) -> Value:
        if name in self.functions or name in self.builtins:
            return Function(name)
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if _OUTSIDE.fullmatch(name):
            raise ProgramError(f"{name}() is refused: a model has no access to files or processes; print with printf()")
        raise ProgramError(unknown("function or variable", name, [*self.names, *self.functions, *self.builtins]))

    def result_type(self, name: str) -> Type:
        if name in self.functions:
            return self.type_of(self.functions[name].decl.type.type)
        return self.builtins[name].result if name in self.builtins else INT

    def call(self, function: Function, arguments: list[Value]) -> Value:
        name = function.name
        if name in self.functions:
            return self.invoke(name, arguments)
        builtin = self.builtins[name]
        letters = builtin.signature.rstrip("*")
        if len(arguments) < len(letters) or (len(arguments) > len(letters) and letters == builtin.signature):
            raise ProgramError(f"{name}() takes {len(letters)} arguments, not {len(arguments)}")
        if not builtin.pure and self.marking_function:
            raise ProgramError(f"{name}() may not be called in a marking function")
        if not builtin.pure and self.memory.sides:
            raise UndecidedError(f"whether {name}() is called must be known")
        given = [self._argument(name, letter, value) for letter, value in zip(letters, arguments, strict=False)]
        return builtin.run(*given, *arguments[len(letters) :])

    def _argument(self, name: str, letter: str, value: Value) -> object:
        if letter == "s":
            return self.text(value)
        if letter in "fp":
            if not (isinstance(value, Pointer) if letter == "p" else getattr(value, "name", "") in self.functions):
                wanted = "a pointer" if letter == "p" else "the name of one of the model's functions, without brackets"
                raise ProgramError(f"{name}() needs {wanted}")
            return value
        number = numbers.as_integer(numeric(value)) if letter in "in" else numbers.as_double(numeric(value))
        return self.memory.known(number, f"the argument of {name}()") if letter in "nx" else number

    def _mathematics(self, name: str, *operands: Numeric) -> Numeric:
        # A formula cannot hold the infinity with which a search for an extreme begins.
        if (neutral := {"fmin": math.inf, "fmax": -math.inf}.get(name)) in operands:
            return numbers.as_double(operands[1 - operands.index(neutral)])
        if name in _WITH_FORMULA:
            with np.errstate(all="ignore"):
                return numbers.lift(*_WITH_FORMULA[name], False, *operands)
        try:
            return float(_WITHOUT_FORMULA[name](*(self.memory.known(x, f"the argument of {name}()") for x in operands)))
        except (ValueError, OverflowError):
            raise UndefinedError(f"{name}() has no finite value here") from None

    def _copy(self, to: Pointer, text: str) -> Pointer:
        self.spend(self.write_text(to, text) // 10)
        return to

    def _format(self, template: str, *arguments: Value) -> str:
        pending = list(reversed(arguments))

        def converted(match: re.Match[str]) -> str:
            flags, letter = match.groups()
            if letter == "%":
                return "%"
            if not (pending and letter and letter in "diuoxXcsfFeEgG"):
                raise ProgramError(f'the format "{match[0]}" is not supported, or has no argument')
            if letter == "s":
                return f"%{flags}s" % self.text(pending.pop())
            number = self.memory.known(
                convert(pending.pop(), DOUBLE if letter in "fFeEgG" else _LONG), "what is printed"
            )
            return f"%{flags}{letter}" % (number % 256 if letter == "c" else number)

        text = _CONVERSION.sub(converted, template)
        self.spend(len(text) // 10)
        return text

    def _print(self, stream: Pointer, template: str, *arguments: Value) -> int:
        if stream not in _STREAMS.values():
            raise ProgramError("a model may print only to stdout and stderr")
        if self.marking_function:
            self.note(f"what {self.marking_function}() prints is left out, since it is not called marking by marking")
        else:
            self.write(stream.block.name, lambda: self._format(template, *arguments))
        return 0

    def _scan(self, template: str, *targets: Value) -> int:
        for target in targets:
            if (
                not isinstance(target, Pointer)
                or target.type.kind not in ("int", "unsigned", "real")
                or "s" in template
            ):
                raise ProgramError("scanf() may read only numbers, into variables given with &")
            name = target.block.name if target.block.size == target.type.size else None
            self.memory.store(target, self.ask(name, "", target.type.kind != "real"))
        return len(targets)

    def _exit(self, status: int) -> None:
        if status or self.memory.sides:
            raise UndefinedError(f"the model stops itself with exit({status})")
        raise Exit
