"""Copying plain functions out of a model's file, with whatever they use."""

import ast
from collections.abc import Iterable

from attitude_estimation.errors import InputError

PREFIX = "model_"


def _bound(statement: ast.stmt) -> set[str]:
    """The names that a top-level statement defines or changes."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return {(alias.asname or alias.name).split(".")[0] for alias in statement.names}
    stored = (n for n in ast.walk(statement) if isinstance(getattr(n, "ctx", None), ast.Store))
    return {next(n.id for n in ast.walk(target) if isinstance(n, ast.Name)) for target in stored}


def _free(statement: ast.stmt) -> set[str]:
    names = [node for node in ast.walk(statement) if isinstance(node, ast.Name)]
    if not isinstance(statement, ast.FunctionDef):
        return {name.id for name in names}
    local = {node.arg for node in ast.walk(statement) if isinstance(node, ast.arg)}
    local |= {name.id for name in names if isinstance(name.ctx, ast.Store)}
    return {name.id for name in names} - local


def excerpt(source: str, functions: Iterable[str]) -> str:
    """The statements that the functions need. Their names get a prefix, so that none can clash."""
    statements = ast.parse(source).body
    wanted = set(functions)
    for _ in statements:
        wanted = wanted.union(*(_free(s) for s in statements if _bound(s) & wanted))
    kept = [statement for statement in statements if _bound(statement) & wanted]
    own = set().union(*(_bound(s) for s in kept if not isinstance(s, ast.Import)))

    pieces = []
    for statement in kept:
        is_import = isinstance(statement, ast.Import | ast.ImportFrom)
        if is_import and "attitude_estimation" in ast.unparse(statement):
            raise InputError(
                f"line {statement.lineno}: plain functions cannot use attitude_estimation, "
                "since the filter must run without it."
            )
        renamed = own & _free(statement)
        for node in ast.walk(statement):
            if isinstance(node, ast.Name) and node.id in renamed:
                node.id = PREFIX + node.id
        if isinstance(statement, ast.ImportFrom):
            for alias in statement.names:
                alias.asname = PREFIX + (alias.asname or alias.name)
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            statement.name = PREFIX + statement.name
        if isinstance(statement, ast.FunctionDef) and not statement.decorator_list:
            statement.decorator_list = [ast.Name("jitable")]
        pieces.append(ast.unparse(statement))
    return "\n\n\n".join(p for p in pieces if p not in ("import numpy as np", "import math"))
