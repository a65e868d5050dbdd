"""Marked functions as the interpreter runs them fastest, for the time until they are compiled.

Most of their time would go to calls of small kernels, and to the tuples between those. So a kernel
without branches is written out in its caller, a variable for each number. As in C, the parts of one
expression may then be evaluated in another order. `a[i, j]` becomes `a[i][j]`, which `views` need.
"""

import ast
import builtins
import inspect
from collections import ChainMap
from collections.abc import Callable, Iterator
from functools import cache
from itertools import count
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from attitude_estimation.jit.fingerprint import nested_codes
from attitude_estimation.jit.marks import MARKS, Method

_globals: dict[str, Any] = {}  # of all the rewritten functions
_serials = count()


@cache
def inlined(function: Any) -> Callable[..., Any]:
    """A function that does the same. It is the very one if its source is gone, or has changed."""
    if not (source := _source(function)):
        return function  # type: ignore[no-any-return]
    module: Any = ast.parse(
        f"def {source.name}({', '.join(inspect.signature(function).parameters)}): 0"
    )
    ast.copy_location(module.body[0], source).body = _Scope(function, None).block(source.body)
    code = compile(ast.fix_missing_locations(module), function.__code__.co_filename, "exec")
    return FunctionType(code.co_consts[0], _globals, None, function.__defaults__)


def _source(function: Any) -> Any:
    return _definitions(function.__code__.co_filename).get(function.__code__)


@cache
def _definitions(path: str) -> dict[CodeType, ast.FunctionDef]:
    try:
        tree = ast.parse(Path(path).read_bytes())
    except (OSError, SyntaxError):
        return {}
    nodes: list[Any] = [tree]
    for node in nodes:  # which grow by the functions within
        nodes += [inner for inner in node.body if isinstance(inner, ast.FunctionDef)]
    found = {(f.name, min(line.lineno for line in (f, *f.decorator_list))): f for f in nodes[1:]}
    codes = {(c.co_name, c.co_firstlineno): c for c in nested_codes(compile(tree, path, "exec"))}
    return {codes[place]: node for place, node in found.items() if place in codes}


def _is_rewritten(value: Any) -> bool:
    return isinstance(value, FunctionType) and value in MARKS and not MARKS[value].in_numpy


def _is_straight(function: Any) -> bool:
    source = _is_rewritten(function) and _source(function)
    simple = ast.Assign | ast.Expr | ast.Return
    return bool(source and all(isinstance(line, simple) for line in source.body))


@cache
def _name_of(function: Any) -> str:
    """Of a marked function's stand-in, which rewrites it at the first call."""
    name, body = f"_{next(_serials)}", MARKS[function].body

    def first(*arguments: Any, **named: Any) -> Any:
        _globals[name] = inlined(body)
        return _globals[name](*arguments, **named)

    def select(*arguments: Any) -> Any:
        return inlined(body.body_for(type(arguments[0])))(*arguments)

    _globals[name] = select if isinstance(body, Method) else first
    return name


def _reference(value: Any) -> ast.expr:
    if type(value) in (int, float, bool):
        return ast.Constant(value)
    if _is_rewritten(value):
        return ast.Name(_name_of(value), ast.Load())
    _globals[name := f"_at_{id(value)}"] = value
    return ast.Name(name, ast.Load())


def _assigned(parts: int, value: ast.expr, lines: list[ast.stmt]) -> list[ast.expr]:
    """New variables that hold a value, or each of its parts."""
    names = [f"_{next(_serials)}" for _ in range(parts or 1)]
    targets: list[ast.expr] = [ast.Name(name, ast.Store()) for name in names]
    lines.append(ast.Assign([ast.Tuple(targets, ast.Store())] if parts else targets, value))
    return [ast.Name(name, ast.Load()) for name in names]


def _held(value: ast.expr, lines: list[ast.stmt]) -> ast.expr:
    """The same, but free to use again and again."""
    if isinstance(value, ast.Tuple):
        return ast.Tuple([_held(part, lines) for part in value.elts], ast.Load())
    return value if isinstance(value, ast.Name | ast.Constant) else _assigned(0, value, lines)[0]


class _Scope:
    """Rewrites one function. Where that is written out in another, `bound` has its variables."""

    def __init__(self, function: Any, bound: dict[str, ast.expr] | None) -> None:
        code, cells = function.__code__, function.__closure__ or ()
        self._bound, self._locals = bound, code.co_varnames
        closure = {n: cell.cell_contents for n, cell in zip(code.co_freevars, cells, strict=True)}
        self._outer = ChainMap(closure, function.__globals__, vars(builtins))

    def block(self, statements: list[ast.stmt]) -> list[ast.stmt]:
        lines: list[ast.stmt] = []
        for statement in statements:
            start = len(lines)
            # A loop's test is evaluated again and again, so no line can go ahead of it.
            new = self._parts(statement, None if isinstance(statement, ast.While) else lines)
            lines.append(new)
            for line in lines[start:]:
                ast.copy_location(line, statement)
        return lines

    def _written_out(self, statements: list[ast.stmt], lines: list[ast.stmt]) -> ast.expr:
        for statement in statements:
            if isinstance(statement, ast.Return) and statement.value:
                return self._rewritten(statement.value, lines)  # type: ignore[no-any-return]
            if isinstance(statement, ast.Assign):
                value = _held(self._rewritten(statement.value, lines), lines)
                for target in statement.targets:
                    self._assign(target, value, lines)
            elif isinstance(statement, ast.Expr):
                lines.append(self._parts(statement, lines))
        return ast.Constant(None)

    def _assign(self, target: ast.expr, value: ast.expr, lines: list[ast.stmt]) -> None:
        assert self._bound is not None
        if isinstance(target, ast.Name):
            self._bound[target.id] = value
        elif isinstance(target, ast.Tuple):
            size = len(target.elts)
            parts = value.elts if isinstance(value, ast.Tuple) else _assigned(size, value, lines)
            for own, part in zip(target.elts, parts, strict=True):
                self._assign(own, part, lines)
        else:
            lines.append(ast.Assign([self._rewritten(target, lines)], value))

    def _known(self, node: ast.AST) -> Iterator[Any]:
        """The value of a global name, or of a module's attribute, if the node is either."""
        if isinstance(node, ast.Name) and node.id not in self._locals:
            yield self._outer[node.id]
        elif isinstance(node, ast.Attribute):
            owners = self._known(node.value)
            yield from (getattr(o, node.attr) for o in owners if isinstance(o, ModuleType))

    def _rewritten(self, node: Any, lines: list[ast.stmt] | None) -> Any:
        """`lines` takes what must come first. It is None where the node may not be evaluated."""
        if isinstance(node, list):
            if node and isinstance(node[0], ast.stmt):
                return self.block(node)
            return [self._rewritten(item, lines) for item in node]
        if not isinstance(node, ast.expr | ast.keyword):
            return node
        for value in self._known(node):
            return _reference(value)
        if isinstance(node, ast.Name) and self._bound is not None:
            return self._bound[node.id]
        if isinstance(node, ast.Call) and lines is not None:
            for callee in filter(_is_straight, self._known(node.func)):
                source = _source(callee)
                names = [argument.arg for argument in source.args.args]
                if len(names) == len(node.args) and ast.Starred not in map(type, node.args):
                    given = (_held(self._rewritten(part, lines), lines) for part in node.args)
                    scope = _Scope(callee, dict(zip(names, given, strict=True)))
                    return scope._written_out(source.body, lines)
        is_lazy = isinstance(node, ast.BoolOp | ast.IfExp) or len(getattr(node, "ops", ())) > 1
        new = self._parts(node, None if is_lazy else lines)
        match new:
            case ast.Subscript(ast.Tuple(parts), ast.Constant(int(index))):
                return parts[index]
            case ast.Subscript(whole, ast.Tuple([*leading, last]), use):
                for part in leading:
                    if isinstance(part, ast.Slice):
                        return new
                    whole = ast.Subscript(whole, part, ast.Load())
                return ast.Subscript(whole, last, use)
        return new

    def _parts(self, node: Any, lines: list[ast.stmt] | None) -> Any:
        return type(node)(*(self._rewritten(part, lines) for _, part in ast.iter_fields(node)))
