"""The values of expressions."""

from __future__ import annotations

import re
from abc import abstractmethod
from contextlib import suppress

from pycparser import c_ast

from phspn.formats.cspl.c import numbers
from phspn.formats.cspl.c.declarations import Declarations, text_constant
from phspn.formats.cspl.c.errors import ProgramError, UndefinedError
from phspn.formats.cspl.c.memory import DOUBLE, INT, Function, Pointer, Type, Value, convert, numeric
from phspn.formats.cspl.c.numbers import Numeric
from phspn.formats.cspl.c.source import Syntax
from phspn.model.syntax import COMPARISONS

_ESCAPES = dict(zip("abfnrtv", "\a\b\f\n\r\t\v", strict=True))
_CONSTRUCTS = {"Goto": "goto", "Case": "a case inside a nested block", "NamedInitializer": "a designated initialiser"}


class Expressions(Declarations):
    def __init__(self) -> None:
        super().__init__()
        self._literals: dict[str, Value] = {}

    @abstractmethod
    def call(self, function: Function, arguments: list[Value]) -> Value: ...

    @abstractmethod
    def predefined(self, name: str) -> Value:
        """The meaning of a name that is not a variable."""

    def value(self, node: Syntax) -> Value:
        match node:
            case c_ast.ID():
                found = self.names.get(node.name)
                if isinstance(found, Pointer):
                    return self.memory.load(found)
                return found if isinstance(found, int) else self.predefined(node.name)
            case c_ast.Constant():
                if node.value not in self._literals:
                    self._literals[node.value] = _literal(node.type, node.value)
                return self._literals[node.value]
            case c_ast.BinaryOp():
                return self._binary(node)
            case c_ast.FuncCall():
                function = self.value(node.name)
                if not isinstance(function, Function):
                    raise ProgramError("something that is not a function is called")
                return self.call(function, [self.value(argument) for argument in node.args or ()])
            case c_ast.Assignment():
                return self._assign(node)
            case c_ast.UnaryOp():
                return self._unary(node.op, node.expr)
            case c_ast.ArrayRef() | c_ast.StructRef():
                return self.memory.load(self.address(node))
            case c_ast.Cast():
                return convert(self.value(node.expr), self.type_of(node.to_type))
            case c_ast.TernaryOp():
                return self._conditional(node)
            case c_ast.ExprList():
                return [self.value(part) for part in node.exprs][-1]
        kind = type(node).__name__
        raise ProgramError(f"{_CONSTRUCTS.get(kind, f'this construct ({kind})')} is not supported; rewrite it")

    def condition(self, node: Syntax) -> Numeric:
        value = self.value(node)
        return 1 if isinstance(value, Pointer | Function) else numeric(value)

    def address(self, node: Syntax) -> Pointer:
        match node:
            case c_ast.ID():
                if isinstance(variable := self.names.get(node.name), Pointer):
                    return variable
                self.value(node)
            case c_ast.ArrayRef():
                return _pointer(self._arithmetic("+", self.value(node.name), self.value(node.subscript)))
            case c_ast.UnaryOp(op="*"):
                return _pointer(self.value(node.expr))
            case c_ast.StructRef():
                struct = _pointer(self.value(node.name))
                if node.field.name not in struct.type.fields:
                    raise ProgramError(f'"{struct.block.name}" has no member "{node.field.name}"')
                return struct.moved(*struct.type.fields[node.field.name])
        raise ProgramError("a variable is needed here")

    def _assign(self, node: Syntax) -> Value:
        at = self.address(node.lvalue)
        if node.op != "=":
            change = self.value(node.rvalue)
            return self.memory.store(at, self._arithmetic(node.op[:-1], self.memory.load(at), change))
        if isinstance(node.lvalue, c_ast.ID):
            return self.memory.store(at, self.value_for(node.lvalue.name, node.rvalue, at))
        return self.memory.store(at, self.value(node.rvalue))

    def _binary(self, node: Syntax) -> Value:
        if node.op not in ("&&", "||"):
            return self._arithmetic(node.op, self.value(node.left), self.value(node.right))

        def right() -> Numeric:
            return numbers.as_condition(self.condition(node.right))

        left = self.condition(node.left)
        return self.memory.branch(left, *((right, lambda: 0) if node.op == "&&" else (lambda: 1, right)))

    def _arithmetic(self, sign: str, left: Value, right: Value) -> Value:
        if isinstance(left, Pointer) and isinstance(right, Pointer) and left.block is right.block:
            result = numbers.binary(sign, left.offset, right.offset)
            return result if sign in COMPARISONS else numbers.binary("/", result, left.type.size)
        if isinstance(left, Pointer | Function) or isinstance(right, Pointer | Function):
            if sign in ("==", "!="):
                return int((left == right) == (sign == "=="))
            if sign == "+" and isinstance(right, Pointer):
                left, right = right, left
            if sign in ("+", "-") and isinstance(left, Pointer) and numbers.is_integer(numeric(right)):
                stride = left.type.size if sign == "+" else -left.type.size
                return left.moved(numbers.binary("*", numeric(right), stride), left.type)
        operands = [numeric(left), numeric(right)]
        if sign in ("&", "|", "^"):
            operands = [self.memory.settled(operand) for operand in operands]
        return numbers.binary(sign, *operands)

    def _unary(self, sign: str, operand: Syntax) -> Value:
        match sign:
            case "!":
                return numbers.logical_not(self.condition(operand))
            case "++" | "--" | "p++" | "p--":
                at = self.address(operand)
                before = self.memory.load(at)
                after = self.memory.store(at, self._arithmetic(sign[-1], before, 1))
                return before if sign[0] == "p" else after
            case "sizeof":
                return self._static_type(operand).size
            case "&" if not isinstance(operand, c_ast.ID) or operand.name in self.names:
                return self.address(operand)
        value = self.value(operand)
        if sign in ("&", "*"):
            return value if isinstance(value, Function) else self.memory.load(_pointer(value))
        if sign == "~":
            return numbers.binary("-", -1, numeric(value))
        return numbers.negative(numeric(value)) if sign == "-" else numeric(value)

    def _conditional(self, node: Syntax) -> Value:
        test = self.condition(node.cond)
        value = self.memory.branch(test, lambda: self.value(node.iftrue), lambda: self.value(node.iffalse))
        # The side that is not taken still decides the type: (c ? 1 : 0.5) / 2 is never an integer division.
        return convert(value, DOUBLE) if value is not None and self._static_type(node).kind == "real" else value

    @abstractmethod
    def result_type(self, name: str) -> Type:
        """What the function of this name returns."""

    def _static_type(self, node: Syntax) -> Type:
        """The type of an expression that is not evaluated."""
        match node:
            case c_ast.Typename():
                return self.type_of(node)
            case c_ast.Cast():
                return self.type_of(node.to_type)
            case c_ast.ID() if isinstance(variable := self.names.get(node.name), Pointer):
                return variable.type
            case c_ast.ID() | c_ast.Constant():
                value = self.value(node)
                if isinstance(value, Pointer):
                    return Type("array", value.block.size, value.type)
                return DOUBLE if isinstance(value, float) else INT
            case c_ast.ArrayRef(name=inner) | c_ast.UnaryOp(op="*", expr=inner):
                return self._static_type(inner).target or INT
            case c_ast.StructRef():
                struct = self._static_type(node.name)
                return (struct.target or struct).fields.get(node.field.name, (0, INT))[1]
            case c_ast.FuncCall(name=c_ast.ID(name=name)) if name not in self.names:
                return self.result_type(name)
            case c_ast.FuncCall():
                called = self._static_type(node.name)
                while called.target and called.kind != "function":
                    called = called.target
                return called.target or INT
            case c_ast.UnaryOp(op="!" | "sizeof"):
                return INT
            case c_ast.UnaryOp(op="&"):
                return Type("pointer", 8, self._static_type(node.expr))
            case c_ast.UnaryOp(expr=inner) | c_ast.Assignment(lvalue=inner) | c_ast.ExprList(exprs=[*_, inner]):
                return self._static_type(inner)
            case c_ast.BinaryOp(op="+" | "-" | "*" | "/", left=a, right=b) | c_ast.TernaryOp(iftrue=a, iffalse=b):
                types = self._static_type(a), self._static_type(b)
                return next((own for own in types if own.kind == "real" or own.target), INT)
        return INT


def _pointer(value: Value) -> Pointer:
    if not isinstance(value, Pointer):
        raise UndefinedError("an array, a struct or a pointer that is not NULL is needed here")
    return value


def _literal(kind: str, text: str) -> Value:
    if text[-1] in "\"'":
        characters = re.sub(r"\\(?:([0-7]{1,3})|x([0-9a-fA-F]{1,2})|(.))", _unescaped, text.lstrip("LuU8")[1:-1])
        if kind == "string" and text.isascii():
            # Escapes give bytes, which are UTF-8 if they can be.
            with suppress(UnicodeError):
                characters = characters.encode("latin-1").decode()
        return text_constant(characters) if kind == "string" else ord(characters[0])
    if "int" in kind:
        digits = text.rstrip("uUlL")
        if len(digits) > 66 or (whole := int(digits, 8 if re.fullmatch(r"0\d+", digits) else 0)) >= 2**64:
            raise ProgramError(f"the integer {digits[:30]} is too large; write it as a double")
        return whole
    digits = text.rstrip("fFlL")
    real = float.fromhex(digits) if "x" in digits.lower() else float(digits)
    return numbers.as_single(real) if kind == "float" else real


def _unescaped(escape: re.Match[str]) -> str:
    octal, hexadecimal, letter = escape.groups()
    return _ESCAPES.get(letter, letter) if letter else chr(int(octal, 8) if octal else int(hexadecimal, 16))
