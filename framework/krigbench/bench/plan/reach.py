"""The statements of a user's file on which one of its definitions depends."""

import ast
from collections.abc import Iterator
from copy import copy

Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef
_SEES_EVERYTHING = {"globals", "vars", "eval", "exec", "__name__", "__subclasses__"}


def reached_from(tree: ast.Module, name: str, line: int = 0) -> ast.Module:
    """The definition of that name or on that line, what it names, and all that may have effects."""
    statements = [part for statement in tree.body for part in _one_import_each(statement)]
    own = {name for s in statements if not _is_import(s) for name in _bound(s)}
    wanted, kept = {name}, dict[int, ast.stmt]()
    while more := {
        at: statement
        for at, statement in enumerate(statements)
        if at not in kept
        and (
            wanted & (_bound(statement) | _SEES_EVERYTHING)
            or statement.lineno <= line <= (statement.end_lineno or 0)
            or _has_effects(statement, own, tree)
        )
    }:
        kept |= more
        wanted.update(*map(_mentioned, more.values()))
    return ast.Module([kept[at] for at in sorted(kept)], [])


def _one_import_each(statement: ast.stmt) -> Iterator[ast.stmt]:
    if isinstance(statement, ast.Import | ast.ImportFrom):
        for alias in statement.names:
            single = copy(statement)
            single.names = [alias]
            yield single
    elif not (isinstance(statement, ast.If) and "__name__ ==" in ast.unparse(statement.test)):
        yield statement


def _is_import(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Import | ast.ImportFrom)


def _bound(statement: ast.stmt) -> set[str]:
    if isinstance(statement, Definition):
        return {statement.name}
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return {(alias.asname or alias.name).split(".")[0] for alias in statement.names}
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return {node.id for node in names if isinstance(node.ctx, ast.Store)}


def _mentioned(node: ast.AST) -> set[str]:
    attributes = (each.attr for each in ast.walk(node) if isinstance(each, ast.Attribute))
    names = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
    return names | _SEES_EVERYTHING.intersection(attributes) - {"__name__"}


def _has_effects(statement: ast.stmt, own: set[str], tree: ast.Module) -> bool:
    """Whether it may change what other code does, beyond binding a name or registering a plugin."""
    if isinstance(statement, ast.Import | ast.ImportFrom):
        return not _bound(statement) & _mentioned(tree)  # then it is there for its effects
    if isinstance(statement, Definition):
        return any(own & _mentioned(getattr(d, "func", d)) for d in statement.decorator_list)
    if isinstance(statement, ast.Expr):
        called = getattr(getattr(statement.value, "func", None), "func", None)
        registers = called is not None and ast.unparse(called).endswith("register")
        return not (registers or isinstance(statement.value, ast.Constant))
    if not isinstance(statement, ast.Assign | ast.AnnAssign):
        return True
    return any(
        own & _mentioned(node.func)
        if isinstance(node, ast.Call)
        else isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.ctx, ast.Store)
        for node in ast.walk(statement)
    )
