"""Names and types: what a declaration means."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections import ChainMap, deque

from pycparser import c_ast

from phspn.formats.cspl.c.errors import ProgramError
from phspn.formats.cspl.c.memory import CHAR, INT, UNSET, VOID, Block, Memory, Pointer, Type, Value
from phspn.formats.cspl.c.source import Syntax

_INTEGER_SIZES = {"char": 1, "short": 2, "long": 8}


class Declarations(ABC):
    def __init__(self) -> None:
        self.memory = Memory()
        self.globals: dict[str, Pointer | Type | int] = {}
        """Variables, the names of types, and the constants of enums."""
        self.names = ChainMap(self.globals)
        self._statics: dict[int, Pointer | Type | int] = {}

    @abstractmethod
    def value(self, node: Syntax) -> Value: ...

    @abstractmethod
    def value_for(self, name: str, node: Syntax, variable: Pointer) -> Value:
        """The value of an expression that is about to be assigned to a plain variable."""

    def declare(self, node: Syntax) -> None:
        if isinstance(node, c_ast.Typedef):
            self.names[node.name] = self.type_of(node.type)
            return
        if isinstance(node.type, c_ast.FuncDecl) or ("extern" in node.storage and node.init is None):
            return
        if id(node) in self._statics:
            self.names[node.name] = self._statics[id(node)]
            return
        declared, outermost = self.type_of(node.type), len(self.names.maps) == 1
        if node.name is None or (outermost and node.name in self.globals and node.init is None):
            return
        lasting = outermost or "static" in node.storage
        block = self.memory.allocate(node.name, declared.size, 0 if lasting or node.init else UNSET)
        variable = self.names[node.name] = Pointer(block, 0, declared)
        if node.init:
            self._initialise_variable(node, variable)
        if lasting:
            block.born, self._statics[id(node)] = 0, self.names[node.name]

    def _initialise_variable(self, node: Syntax, variable: Pointer) -> None:
        declared = variable.type
        if declared.kind not in ("array", "struct") and not isinstance(node.init, c_ast.InitList):
            self.memory.store(variable, self.value_for(node.name, node.init, variable))
        elif declared.target and not declared.size:
            # An array without a length is as long as its initialiser.
            variable.block.size = 1 << 40
            count = self._initialise(Pointer(variable.block, 0, Type("array", 1 << 40, declared.target)), node.init)
            variable.block.size = count * declared.target.size
            self.names[node.name] = Pointer(variable.block, 0, Type("array", variable.block.size, declared.target))
        else:
            self._initialise(variable, node.init)

    def _initialise(self, at: Pointer, initialiser: Syntax) -> int:
        """Return the number of members that were given."""
        if not isinstance(initialiser, c_ast.InitList):
            value = self.value(initialiser)
            if at.type.kind == "array" and isinstance(value, Pointer):
                return self.write_text(Pointer(at.block, at.offset, value.type), self.text(value))
            self.memory.store(at, value)
            return 1
        items = deque(initialiser.exprs)
        count = self._fill(at, items)
        if items:
            raise ProgramError(f'"{at.block.name}" has more initial values than room for them')
        return count

    def _fill(self, at: Pointer, items: deque[Syntax]) -> int:
        count = 0
        for offset, member in at.type.members() if at.type.kind in ("array", "struct") else [(0, at.type)]:
            if not items:
                break
            is_text = getattr(items[0], "type", "") == "string" and member.target and member.target.size == 1
            if member.kind in ("array", "struct") and not (is_text or isinstance(items[0], c_ast.InitList)):
                self._fill(at.moved(offset, member), items)
            else:
                self._initialise(at.moved(offset, member), items.popleft())
            count += 1
        return count

    def type_of(self, node: Syntax) -> Type:
        match node:
            case c_ast.TypeDecl() | c_ast.Typename():
                return self.type_of(node.type)
            case c_ast.PtrDecl():
                return Type("pointer", 8, self.type_of(node.type))
            case c_ast.FuncDecl():
                return Type("function", 8, self.type_of(node.type))
            case c_ast.ArrayDecl():
                element = self.type_of(node.type)
                length = self.memory.known(self.value(node.dim), "the length of an array") if node.dim else 0
                if length < 0 or not element.size:
                    raise ProgramError("the length of an array must be above 0")
                return Type("array", int(length) * element.size, element)
            case c_ast.Struct():
                return self._struct(node)
            case c_ast.Enum():
                number = -1
                for item in node.values.enumerators if node.values else ():
                    number = int(self.memory.known(self.value(item.value), item.name)) if item.value else number + 1
                    self.names[item.name] = number
                return INT
            case c_ast.IdentifierType():
                return self._named_type(node.names)
        raise ProgramError("a union is not supported; use a struct")

    def _named_type(self, words: list[str]) -> Type:
        if isinstance(named := self.names.get(words[0]), Type):
            return named
        if "double" in words or "float" in words:
            return Type("real", 8 if "double" in words else 4)
        if words in (["void"], ["_Bool"]):
            return VOID if words == ["void"] else Type("bool")
        size = next((size for word, size in _INTEGER_SIZES.items() if word in words), 4)
        return Type("unsigned" if "unsigned" in words else "int", size)

    def _struct(self, node: Syntax) -> Type:
        # A definition hides a struct of the same tag in an outer scope.
        struct = (self.names.maps[0] if node.decls else self.names).setdefault(
            f"struct {node.name or id(node)}", Type("struct", 0)
        )
        assert isinstance(struct, Type)
        if node.decls and not struct.fields:
            end, widest = 0, 1
            for member in node.decls:
                if member.bitsize or not member.name:
                    raise ProgramError("bit fields and nameless members are not supported")
                own = self.type_of(member.type)
                alignment = min(own.size & -own.size, 8) or 1
                end += -end % alignment
                struct.fields[member.name] = end, own
                end, widest = end + own.size, max(widest, alignment)
            struct.size = end + -end % widest
        return struct

    def text(self, value: Value) -> str:
        """The C string that a pointer points at."""
        if not isinstance(value, Pointer) or value.type.size != 1:
            raise ProgramError("text is needed here, the same in every marking; is a pair of quotes missing?")
        codes = bytearray()
        at = Pointer(value.block, value.offset, CHAR)
        while code := int(self.memory.known(self.memory.load(at.moved(len(codes), at.type)), "a name or a text")):
            codes.append(code % 256)
        return codes.decode(errors="replace")

    def write_text(self, at: Pointer, text: str) -> int:
        """Return the number of bytes written, with the closing zero."""
        codes = signed_bytes(text)
        for index, code in enumerate(codes):
            self.memory.store(at.moved(index, CHAR), code)
        return len(codes)


def signed_bytes(text: str) -> list[int]:
    return memoryview(text.encode(errors="replace") + b"\0").cast("b").tolist()


def text_constant(text: str) -> Pointer:
    codes = signed_bytes(text)
    return Pointer(Block(text[:40], len(codes), 0, sys.maxsize, dict(enumerate(codes))), 0, CHAR)
