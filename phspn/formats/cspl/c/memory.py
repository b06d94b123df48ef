"""Variables, and how both sides of a branch are run when its condition is only a formula.

Each side's writes are noted and undone; every variable then becomes `a if condition else b`. A side that does
something undefined drops out, and its condition joins `Memory.failure`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Literal

from phspn.formats.cspl.c import numbers
from phspn.formats.cspl.c.errors import ProgramError, UndecidedError, UndefinedError
from phspn.formats.cspl.c.formulas import UNDEFINED, within
from phspn.formats.cspl.c.numbers import Numeric, Symbol
from phspn.model.syntax import Name, walk

MAX_TABLE = 10_000
_MAX_PARAMETER_STEPS = 100


@dataclass(eq=False)
class Type:
    kind: Literal["void", "bool", "int", "unsigned", "real", "pointer", "array", "struct", "function"]
    size: int = 1
    target: Type | None = None
    """What a pointer points at, an array holds or a function returns."""
    fields: dict[str, tuple[int, Type]] = field(default_factory=dict)

    def members(self) -> Iterator[tuple[int, Type]]:
        """The offset and type of each element or field."""
        if self.kind == "array" and self.target:
            return ((offset, self.target) for offset in range(0, self.size, self.target.size))
        return iter(self.fields.values())


VOID, CHAR, INT, DOUBLE = Type("void"), Type("int", 1), Type("int", 4), Type("real", 8)


@dataclass(eq=False, slots=True)
class Block:
    """One variable or allocation. Values lie at byte offsets, and take up room only once they are written."""

    name: str
    size: int
    blank: Value
    born: int = 0
    """When it came into being. A branch need not undo its writes to blocks that are younger than itself."""
    values: dict[int, Value] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Pointer:
    block: Block
    offset: Numeric
    type: Type

    def moved(self, offset: Numeric, target: Type) -> Pointer:
        return Pointer(self.block, numbers.binary("+", self.offset, offset), target)


@dataclass(frozen=True)
class Function:
    name: str


class Unset(Enum):
    UNSET = 0


UNSET = Unset.UNSET
Value = Numeric | Pointer | Function | Unset | None
"""None is what a function without a result gives. A pointer to a struct also stands for the struct's value."""
_Slot = tuple[Block, int]
_Writes = dict[_Slot, tuple[Value, bool]]


@dataclass(frozen=True)
class _Side:
    condition: Symbol | None
    opened: int
    before: _Writes = field(default_factory=dict)


def numeric(value: Value) -> Numeric:
    if isinstance(value, int | float | Symbol):
        return value
    if value is None:
        raise UndefinedError("the result of a function is used, but it returned none")
    raise ProgramError("a number is needed here, not text, a pointer or a function")


def convert(value: Value, to: Type) -> Value:
    """The value as an assignment or a cast leaves it."""
    match to.kind:
        case "real":
            return (numbers.as_double if to.size == 8 else numbers.as_single)(numeric(value))
        case "int" | "unsigned":
            whole = numbers.as_integer(numeric(value))
            least = -(256**to.size) // 2 if to.kind == "int" else 0
            known, end = whole.value if isinstance(whole, Symbol) else whole, least + 256**to.size
            if known is not None and not least <= known < end:
                raise UndefinedError(f"{known} does not fit into its integer type; use a double")
            return replace(whole, node=within(whole.node, least, end)) if isinstance(whole, Symbol) else whole
        case "bool":
            return numbers.as_condition(numeric(value))
        case "pointer" if isinstance(value, Pointer):
            return Pointer(value.block, value.offset, to.target or VOID)
        case "pointer" if not (isinstance(value, Function) or value == 0):
            raise ProgramError("a number is used as a pointer")
    return None if to.kind == "void" else value


class Memory:
    def __init__(self) -> None:
        self.fixed: set[str] = set()
        """The parameters whose values have steered the program, so that they cannot be changed afterwards."""
        self.failure = Block("", 1, 0)
        self.sides: list[_Side] = []
        self._clock = 0
        self._written: set[_Slot] = set()
        self._inherited: set[_Slot] = set()
        self._left: set[_Slot] = set()

    def allocate(self, name: str, size: int, blank: Value) -> Block:
        self._clock += 1
        return Block(name, size, blank, self._clock)

    def settled(self, number: Numeric) -> Numeric:
        """The plain number, if there is one. The parameters behind it become fixed."""
        if not isinstance(number, Symbol) or number.value is None:
            return number
        self.fixed.update(part.name for part in walk(number.node) if isinstance(part, Name))
        return number.value

    def known(self, value: Value, role: str) -> float:
        number = self.settled(numeric(value))
        if isinstance(number, Symbol):
            raise UndecidedError(f"{role} must be a plain number")
        return number

    def get(self, block: Block, offset: int) -> Value:
        if self.sides and block.born <= self.sides[0].opened and (block, offset) not in self._written:
            self._inherited.add((block, offset))
        return block.values.get(offset, block.blank)

    def put(self, block: Block, offset: int, value: Value, *, surely: bool = True) -> None:
        if self.sides and block.born <= self.sides[-1].opened:
            slot = block, offset
            self.sides[-1].before.setdefault(slot, self._state(slot))
            (self._written.add if surely else self._written.discard)(slot)
        block.values[offset] = value

    def load(self, at: Pointer) -> Value:
        kind = at.type.kind
        if kind in ("array", "struct"):
            return Pointer(at.block, at.offset, at.type.target or at.type)
        offset = self.settled(at.offset)
        value = self._look_up(at, offset) if isinstance(offset, Symbol) else self.get(at.block, _inside(at, offset))
        if value is UNSET:
            raise UndefinedError(f'"{at.block.name}" is read before it has a value')
        return float(value) if kind == "real" and isinstance(value, int) else value

    def store(self, at: Pointer, value: Value) -> Value:
        offset = _inside(at, self.known(at.offset, "the index of an element that is assigned"))
        if at.type.kind in ("array", "struct"):
            if not (isinstance(value, Pointer) and value.type is at.type):
                raise ProgramError(f'"{at.block.name}" is an array or a struct, and cannot take this value')
            start = int(self.known(value.offset, "the index of a struct that is copied"))
            for own in {*(k - start for k in value.block.values), *(k - offset for k in at.block.values)}:
                if 0 <= own < at.type.size:
                    self.put(at.block, offset + own, self.get(value.block, start + own))
            return value
        value = convert(value, at.type)
        if isinstance(value, Symbol) and value.steps > _MAX_PARAMETER_STEPS:
            value = self.settled(value)
        self.put(at.block, offset, value)
        return value

    def _look_up(self, at: Pointer, offset: Symbol) -> Numeric:
        """An element whose index is a formula, as a search by halves."""
        step, undefined = at.type.size, Symbol(UNDEFINED, at.type.kind != "real")
        if (count := at.block.size // step) > MAX_TABLE:
            raise UndecidedError(f'the index into "{at.block.name}", of over {MAX_TABLE:,} elements, must be a number')

        def search(low: int, high: int) -> Numeric:
            if high - low > 1:
                middle = (low + high) // 2
                below = numbers.binary("<", offset, middle * step)
                assert isinstance(below, Symbol)
                return numbers.select(below, search(low, middle), search(middle, high))
            entry = self.get(at.block, low * step) if 0 <= low < count else UNSET
            return numeric(convert(entry, at.type)) if isinstance(entry, int | float | Symbol) else undefined

        if at.type.kind == "pointer":
            raise UndecidedError(f'the index into "{at.block.name}" must be a plain number')
        return search(-1, count + 1)

    def branch(self, condition: Numeric, then: Callable[[], Value], otherwise: Callable[[], Value]) -> Value:
        condition = self.settled(condition)
        if not isinstance(condition, Symbol):
            return then() if condition else otherwise()
        values: list[Value] = []
        writes: list[_Writes | None] = []
        for side in (then, otherwise):
            self.sides.append(_Side(condition, self._clock))
            try:
                values.append(side())
            except UndefinedError:
                self._undo()
                if writes == [None]:
                    raise
                writes.append(None)
            else:
                writes.append(self._undo())
        self._merge(condition, *writes)
        return values[0] if len(values) == 1 else _either(condition, *values)

    def assume(self, condition: Numeric) -> bool:
        """Whether the condition can hold. What follows, to the end of `narrowing`, happens only if it does."""
        condition = self.settled(condition)
        if isinstance(condition, Symbol):
            self.sides.append(_Side(condition, self._clock))
        return bool(condition)

    @contextmanager
    def narrowing(self) -> Iterator[None]:
        depth, failed = len(self.sides), False
        try:
            yield
        except UndefinedError:
            if len(self.sides) == depth:
                raise
            failed = True
        while len(self.sides) > depth:
            condition, writes = self.sides[-1].condition, self._undo()
            assert condition is not None
            self._merge(condition, None if failed else writes, {})
            failed = False

    @contextmanager
    def trial(self) -> Iterator[None]:
        """Run code that stands for many calls in no known order, and undo its writes."""
        depth = len(self.sides)
        self.sides.append(_Side(None, self._clock))
        self.put(self.failure, 0, 0)
        try:
            yield
        finally:
            while len(self.sides) > depth:
                self._left.update(self._undo())
        if carried := sorted(block.name for block, _ in self._left & self._inherited if block is not self.failure):
            raise ProgramError(
                f'"{carried[0]}" carries a value from one call of a marking function to another, so the result '
                "depends on the order of the markings; make it a local variable"
            )

    def watch(self) -> Callable[[], bool]:
        """A test of whether any variable that the trials so far have read has changed since."""
        seen = {slot: self._state(slot) for slot in self._inherited}
        return lambda: any(self._state(slot) != state for slot, state in seen.items())

    def _state(self, slot: _Slot) -> tuple[Value, bool]:
        block, offset = slot
        return block.values.get(offset, block.blank), slot in self._written

    def _undo(self) -> _Writes:
        before = self.sides.pop().before
        writes = {slot: self._state(slot) for slot in before}
        for slot, (value, written) in before.items():
            slot[0].values[slot[1]] = value
            (self._written.add if written else self._written.discard)(slot)
        return writes

    def _merge(self, condition: Symbol, then: _Writes | None, otherwise: _Writes | None) -> None:
        failed: _Writes = {(self.failure, 0): (1, True)}
        sides = (
            (otherwise or {}) | failed if then is None else then,
            (then or {}) | failed if otherwise is None else otherwise,
        )
        for slot in sides[0] | sides[1]:
            (a, surely_a), (b, surely_b) = (side.get(slot) or self._state(slot) for side in sides)
            self.put(*slot, _either(condition, a, b), surely=surely_a and surely_b)


def _inside(at: Pointer, offset: float) -> int:
    if not 0 <= offset <= at.block.size - at.type.size:
        raise UndefinedError(f'an index or a text runs outside "{at.block.name}"; make the array larger')
    return int(offset)


def _either(condition: Symbol, a: Value, b: Value) -> Value:
    if a is None or b is None or a is b:
        return b if a is None else a
    present = [value for value in (a, b) if isinstance(value, int | float | Symbol)]
    if len(present) == 1 and UNSET in (a, b):
        missing = Symbol(UNDEFINED, numbers.is_integer(present[0]))
        present.insert(b is UNSET, missing)
    return numbers.select(condition, *present) if len(present) == 2 else a if a == b else UNSET
