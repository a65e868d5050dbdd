"""The small part of NumPy that steps and models are written in, translated to C99.

Every size is a constant, so arrays live on the stack. A function is translated once for each set
of argument shapes. Its array results become arguments; `NAME_new` is written back over `NAME`.
"""

import ast
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count, product

from attitude_estimation.errors import InputError
from attitude_estimation.generator import c_values as c
from attitude_estimation.generator.c_values import Index, Value
from attitude_estimation.generator.system import Shape

_OPERATORS: dict[type, tuple[str, int]] = {
    ast.Add: ("+", c.SUM),
    ast.Sub: ("-", c.SUM),
    ast.Mult: ("*", c.PRODUCT),
    ast.Div: ("/", c.PRODUCT),
    ast.And: ("&&", c.LOGIC),
    ast.Or: ("||", c.LOGIC),
    **{
        kind: (symbol, c.COMPARISON)
        for kind, symbol in zip(
            (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq),
            ("<", "<=", ">", ">=", "==", "!="),
            strict=True,
        )
    },
}
_BUILTINS = {"abs": "fabs", "min": "fmin", "max": "fmax"}
_ZEROS_A_LINE = 6
_FLOAT_RANGE = (1.2e-38, 3.4e38)


@dataclass(frozen=True)
class CFunction:
    name: str
    comment: str
    signature: str
    body: Sequence[str]
    results: Sequence[Shape | None] | None  # None: it returns a number. A None in it: in place


class Translator:
    """Translates functions as they are asked for, those that they call first."""

    def __init__(self, sources: Mapping[str, str], names: Mapping[str, str], real: str) -> None:
        self.sources, self.real = sources, real
        self.suffix = "f" if real == "float" else ""
        self.functions: dict[tuple[str, tuple[Shape, ...]], CFunction] = {}
        self._names = names

    def translate(self, name: str, shapes: Sequence[Shape]) -> CFunction:
        key = (name, tuple(shapes))
        if key not in self.functions:
            c_name = self._names.get(name, name)
            if any(known == name for known, _ in self.functions):
                c_name += "_" + "_".join("x".join(map(str, shape)) for shape in shapes)
            self.functions[key] = _Body(self, self.sources[name], shapes).function(c_name)
        return self.functions[key]

    def literal(self, number: float) -> str:
        if self.suffix and number and not _FLOAT_RANGE[0] < abs(number) < _FLOAT_RANGE[1]:
            raise InputError(f"--precision float cannot hold the number {number:g}.")
        return f"{float(number)!r}{self.suffix}"


def _gaps(function: ast.FunctionDef, name: str, shape: Shape) -> list[Index] | None:
    """The few entries that stay zero in an array that is filled entry by entry, if it is one.

    Named singly, those that nothing reads cost nothing, which is not so for clearing the whole.
    """
    targets = {ast.unparse(s.targets[0]) for s in function.body if isinstance(s, ast.Assign)}
    entries = list(product(*([str(i) for i in range(size)] for size in shape)))
    gaps: list[Index] = [e for e in entries if f"{name}[{', '.join(e)}]" not in targets]
    return gaps if len(gaps) < min(len(entries), 8 * _ZEROS_A_LINE) else None


def _is_spent(function: ast.FunctionDef, name: str, value: ast.expr) -> bool:
    """Whether a variable is read no more from this value on, unless the value is its copy."""
    last = value.lineno if ast.unparse(value) == f"{name}.copy()" else value.lineno - 1
    uses = (node for node in ast.walk(function) if isinstance(node, ast.Name) and node.id == name)
    return all(use.lineno <= last for use in uses)


class _Body:
    def __init__(self, translator: Translator, source: str, shapes: Sequence[Shape]) -> None:
        self._translator, self._real = translator, translator.real
        self._source = source.splitlines()
        tree = ast.parse(source).body[0]
        assert isinstance(tree, ast.FunctionDef)
        self._tree = tree
        self._arguments = dict(zip((a.arg for a in tree.args.args), shapes, strict=True))
        self._scopes = [{name: c.stored(name, shape) for name, shape in self._arguments.items()}]
        self._lines: list[str] = []
        self._aliases: set[str] = set()  # results that are worked out in their argument's place
        self._serial, self._depth = count(1), 0
        last = tree.body[-1]
        assert isinstance(last, ast.Return)
        returned = last.value.elts if isinstance(last.value, ast.Tuple) else [last.value]
        self._returned = [node.id for node in returned if isinstance(node, ast.Name)]
        self._in_place = {n.removesuffix("_new") for n in self._returned} & set(self._arguments)
        self._outputs = [n for n in self._returned if n.removesuffix("_new") not in self._in_place]

    def function(self, name: str) -> CFunction:
        self._statements(self._tree.body[1:])
        for kept in self._returned:
            if kept not in {*self._outputs, *self._arguments, *self._aliases}:
                self._store(self._lookup(kept.removesuffix("_new")), "=", self._lookup(kept))
        declared = [
            self._parameter(n, shape, writable=n in self._in_place)
            for n, shape in self._arguments.items()
        ]
        declared += [self._parameter(n, self._lookup(n).shape, True) for n in self._outputs]
        results = [self._lookup(n).shape if n in self._outputs else None for n in self._returned]
        signature = f"{'void' if results else self._real} {name}({', '.join(declared)})"
        comment = (ast.get_docstring(self._tree) or "").splitlines()[0]
        return CFunction(name, comment, signature, self._lines, results or None)

    def _parameter(self, name: str, shape: Shape, writable: bool) -> str:
        if shape:
            return f"{'' if writable else 'const '}{self._real} {name}[{math.prod(shape)}]"
        return f"int {name}" if name.startswith("has_") else f"{self._real} {'*' * writable}{name}"

    def _emit(self, line: str) -> None:
        self._lines.append("    " * len(self._scopes) + line if line else "")

    @contextmanager
    def _block(self, head: str) -> Iterator[None]:
        self._emit(f"{head} {{")
        self._scopes.append({})
        yield
        self._scopes.pop()
        self._emit("}")

    @contextmanager
    def _loops(self, shape: Shape) -> Iterator[Index]:
        if not shape:
            yield []
            return
        self._depth += 1
        index = f"i{self._depth}"
        head = f"for (int {index} = 0; {index} < {shape[0]}; ++{index})"
        with self._block(head), self._loops(shape[1:]) as inner:
            yield [index, *inner]
        self._depth -= 1

    def _find(self, name: str) -> Value | None:
        return next((scope[name] for scope in self._scopes if name in scope), None)

    def _lookup(self, name: str) -> Value:
        return self._find(name) or c.scalar(name)  # or else a constant of the file

    def _variable(self, name: str, shape: Shape, start: str = "") -> Value:
        """The variable of this name, declared if it is new."""
        if name in self._outputs:
            pointed = Value((), lambda _: f"*{name}", c.UNARY, name)
            return self._scopes[0].setdefault(name, c.stored(name, shape) if shape else pointed)
        if not self._find(name):
            self._emit(f"{self._real} {name}{f'[{math.prod(shape)}]' if shape else ''}{start};")
            self._scopes[-1][name] = c.stored(name, shape)
        return self._lookup(name)

    def _store(self, target: Value, operator: str, value: Value) -> None:
        if target.address and value.address and value.shape == target.shape and value.shape[1:]:
            flat = (math.prod(target.shape),)  # one loop will do
            target, value = c.stored(target.address, flat), c.stored(value.address, flat)
        with self._loops(target.shape) as index:
            self._emit(f"{target.at(index)} {operator} {value.operand(index, c.CHOICE)};")

    def _statements(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            start = statement.lineno - 1
            while self._source[start - 1].strip().startswith("#"):
                start -= 1
            comments = [line.strip("# ") for line in self._source[start : statement.lineno - 1]]
            if comments:
                self._lines += [""] if self._lines else []
                for comment in comments:
                    self._emit(f"/* {comment} */")
            self._statement(statement)

    def _statement(self, statement: ast.stmt) -> None:
        match statement:
            case ast.Assign([ast.Name(name)], value):
                self._assign(name, value)
            case ast.Assign([ast.Tuple(targets)], ast.Call() as call):
                self._call(call, [ast.unparse(target) for target in targets])
            case ast.Assign([target], value):
                self._store(self._value(target), "=", self._value(value))
            case ast.AugAssign(target, operator, value):
                symbol = f"{_OPERATORS[type(operator)][0]}="
                self._store(self._value(target), symbol, self._value(value))
            case ast.For(ast.Name(name), ast.Call(args=limits), body):
                ends = [self._integer(limit) for limit in limits]
                start, stop = ends[:2] if len(ends) > 1 else ("0", ends[0])
                test = f"> {stop}; --" if ends[2:] == ["-1"] else f"< {stop}; ++"
                with self._block(f"for (int {name} = {start}; {name} {test}{name})"):
                    self._scopes[-1][name] = c.scalar(name, integer=True)
                    self._statements(body)
            case ast.If(test, body, otherwise):
                with self._block(f"if ({self._value(test).at([])})"):
                    self._statements(body)
                if otherwise:
                    self._lines.pop()
                    with self._block("} else"):
                        self._statements(otherwise)
            case ast.Return(ast.expr() as value):
                if not self._returned:
                    self._emit(f"return {self._value(value).at([])};")
            case _:
                raise NotImplementedError(ast.unparse(statement))

    def _assign(self, name: str, node: ast.expr) -> None:
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "np.array":
            indices = ast.literal_eval(node.args[0])
            listed = ", ".join(map(str, indices))
            self._emit(f"static const int {name}[{len(indices)}] = {{{listed}}};")
            self._scopes[-1][name] = c.stored(name, (len(indices),), integer=True)
            return
        old = name.removesuffix("_new")
        if not self._find(name) and old in self._in_place and _is_spent(self._tree, old, node):
            self._emit(f"{self._real} *{name} = {old}; /* in place */")
            self._scopes[0][name] = c.stored(name, self._arguments[old])
            self._aliases.add(name)
            if ast.unparse(node) == f"{old}.copy()":
                return
        value = self._value(node, into=name)
        if value is self._find(name):
            return
        is_new = not self._find(name) and name not in self._outputs
        is_zeros = isinstance(node, ast.Call) and ast.unparse(node.func) == "np.zeros"
        gaps = _gaps(self._tree, name, value.shape) if is_zeros else None
        if gaps is not None:
            target = self._variable(name, value.shape)
            for start in range(0, len(gaps), _ZEROS_A_LINE):
                chain = [target.at(index) for index in gaps[start : start + _ZEROS_A_LINE]]
                self._emit(f"{' = '.join(chain)} = {self._translator.literal(0)};")
        elif is_new and is_zeros:
            self._variable(name, value.shape, start=" = {0}")
        elif value.shape or not is_new:
            self._store(self._variable(name, value.shape), "=", value)
        else:
            self._emit(f"{self._real} {name} = {value.at([])};")
            self._scopes[-1][name] = c.stored(name, ())

    def _integer(self, node: ast.expr) -> str:
        match node:
            case ast.Call(ast.Name("len"), [array]):
                return str(self._value(array).shape[0])
            case ast.BinOp(left, ast.Add() | ast.Sub() as operator, right):
                symbol = _OPERATORS[type(operator)][0]
                return f"{self._integer(left)} {symbol} {self._integer(right)}"
            case ast.Subscript():
                return self._value(node).at([])
        return ast.unparse(node)

    def _shape(self, node: ast.expr) -> Shape:
        sizes = node.elts if isinstance(node, ast.Tuple) else [node]
        return tuple(int(self._integer(size)) for size in sizes)

    def _selector(self, node: ast.expr) -> Value | slice:
        if isinstance(node, ast.Slice):
            return slice(*(end and int(self._integer(end)) for end in (node.lower, node.upper)))
        if isinstance(node, ast.Name):
            return self._lookup(node.id)
        return c.scalar(self._integer(node))

    def _value(self, node: ast.expr, into: str | None = None) -> Value:
        """A product or a call is computed here, into a new variable or the one named."""
        match node:
            case ast.Constant(int() | float() as number):
                return c.scalar(self._translator.literal(number))
            case ast.Name(name):
                return self._lookup(name)
            case ast.Attribute(array, "T"):
                return c.transposed(self._value(array))
            case ast.Subscript(array, index):
                selectors = index.elts if isinstance(index, ast.Tuple) else [index]
                return c.indexed(self._value(array), [self._selector(s) for s in selectors])
            case ast.UnaryOp(ast.USub() | ast.Not() as operator, operand):
                inner, sign = self._value(operand), "-" if isinstance(operator, ast.USub) else "!"
                return Value(inner.shape, lambda i: sign + inner.operand(i, c.ATOM), c.UNARY)
            case ast.BinOp(left, ast.MatMult(), right):
                return self._product(self._value(left), self._value(right), into)
            case ast.BinOp(ast.Name() | ast.Subscript(), ast.Pow(), ast.Constant(int(power))) if (
                power <= 4
            ):
                return c.scalar(f"({' * '.join([self._value(node.left).at([])] * power)})")
            case ast.BinOp(left, ast.Pow(), right):
                return self._libm("pow", [left, right])
            case ast.BinOp(left, ast.Mod(), right):
                a, b = ast.unparse(left), ast.unparse(right)
                remainder = f"({a}) - ({b}) * math.floor(({a}) / ({b}))"
                return self._value(ast.parse(remainder, mode="eval").body)
            case ast.BinOp(left, kind, right) | ast.Compare(left, [kind], [right]):
                symbol, binding = _OPERATORS[type(kind)]
                return c.combined(self._value(left), symbol, self._value(right), binding)
            case ast.BoolOp(logic, operands):
                tests = [self._value(operand).operand([], c.COMPARISON) for operand in operands]
                return c.scalar(f" {_OPERATORS[type(logic)][0]} ".join(tests), c.LOGIC)
            case ast.IfExp(test, yes, no):
                choice = [self._value(part).operand([], c.LOGIC) for part in (test, yes, no)]
                return c.scalar("{} ? {} : {}".format(*choice), c.CHOICE)
            case ast.Call(ast.Attribute(array, "copy")):
                return self._value(array)
            case ast.Call(ast.Attribute(ast.Name("np"), name), arguments):
                return self._numpy(name, arguments)
            case ast.Call(ast.Attribute(ast.Name("math"), name), arguments):
                return self._libm(name, arguments)
            case ast.Call(ast.Name(name), arguments) if name in _BUILTINS:
                return self._libm(_BUILTINS[name], arguments)
            case ast.Call():
                return self._call(node, [into or f"temporary{next(self._serial)}"])
        raise InputError(f"'{ast.unparse(node)[:80]}' has no form in C.")

    def _libm(self, name: str, arguments: Sequence[ast.expr]) -> Value:
        first, *others = (self._value(argument).at([]) for argument in arguments)
        name += self._translator.suffix
        for other in others:
            first = f"{name}({first}, {other})"
        return c.scalar(first if others else f"{name}({first})")

    def _numpy(self, name: str, arguments: Sequence[ast.expr]) -> Value:
        zero, one = self._translator.literal(0), self._translator.literal(1)
        if name in ("zeros", "full"):
            fill = self._value(arguments[1]).at([]) if name == "full" else zero
            return Value(self._shape(arguments[0]), lambda _: fill, c.UNARY)
        if name == "eye":
            shape = self._shape(arguments[0]) * 2
            return Value(shape, lambda i: f"{i[0]} == {i[1]} ? {one} : {zero}", c.CHOICE)
        first = self._value(arguments[0])
        if name == "diag":
            return Value(first.shape[:1], lambda i: first.at([i[0], i[0]]), first.binding)
        assert name == "outer"
        second = self._value(arguments[1])
        rows = Value(first.shape + second.shape, lambda i: first.at(i[:1]), first.binding)
        return c.combined(rows, "*", second, c.PRODUCT)

    def _product(self, left: Value, right: Value, into: str | None) -> Value:
        shape, rows = left.shape[:-1] + right.shape[1:], len(left.shape) - 1
        result = self._variable(into or f"product{next(self._serial)}", shape)
        with self._loops(shape) as index:
            total = "total" if shape else result.at([])
            self._emit(
                f"{f'{self._real} ' if shape else ''}{total} = {self._translator.literal(0)};"
            )
            with self._loops(left.shape[-1:]) as inner:
                a = left.operand([*index[:rows], *inner], c.PRODUCT)
                b = right.operand([*inner, *index[rows:]], c.UNARY)
                self._emit(f"{total} += {a} * {b};")
            if shape:
                self._emit(f"{result.at(index)} = total;")
        return result

    def _call(self, call: ast.Call, targets: Sequence[str]) -> Value:
        values = [self._value(argument) for argument in call.args]
        for position, value in enumerate(values):
            if value.shape and not value.address:
                values[position] = self._variable(f"temporary{next(self._serial)}", value.shape)
                self._store(values[position], "=", value)
        callee = self._translator.translate(ast.unparse(call.func), [v.shape for v in values])
        passed = [str(value.address) if value.shape else value.at([]) for value in values]
        if callee.results is None:
            return c.scalar(f"{callee.name}({', '.join(passed)})")
        for target, shape in zip(targets, callee.results, strict=True):
            passed += [] if shape is None else [str(self._variable(target, shape).address)]
        self._emit(f"{callee.name}({', '.join(passed)});")
        return self._lookup(targets[0])
