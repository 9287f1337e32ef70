"""A source file's statements, without what cannot change a replication."""

import ast

_SHOWING = {"Table", "Plot", "Measure", "Published", "print"}
_EXPERIMENT = ("name", "grid", "dgp", "methods", "replications", "seed")
_GROWING = {"name", "grid", "replications", "seed", "description", "tables", "plots", "dims", "coords", "only"}


def outline(source: str, declarations: bool = True) -> list[str]:
    """Each top-level statement as text, less comments, docstrings, annotations, tables, plots and the size.

    With `declarations`, the functions that an `Experiment` is given count as statements of their own.
    """
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return [source]
    pruner = _Pruner()
    statements = [ast.dump(statement) for statement in pruner.visit(tree).body]
    return statements + (pruner.declared if declarations else [])


def definitions(source: str) -> dict[str, list[str]]:
    """For each name, the top-level statements that define it as a function or class, or set an attribute of it."""
    found: dict[str, list[str]] = {}
    try:
        statements = _Pruner().visit(ast.parse(source)).body
    except (SyntaxError, ValueError):
        return found
    for statement in statements:
        owners = [target.value for target in getattr(statement, "targets", ()) if isinstance(target, ast.Attribute)]
        for name in filter(None, [getattr(statement, "name", None), *(getattr(owner, "id", None) for owner in owners)]):
            found.setdefault(name, []).append(ast.dump(statement))
    return found


class _Pruner(ast.NodeTransformer):
    def __init__(self) -> None:
        self.declared: list[str] = []

    def visit_arg(self, node: ast.arg) -> ast.AST:
        return ast.arg(node.arg)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        return self.generic_visit(node)

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        self.generic_visit(node)
        return None if isinstance(node.value, ast.Constant) else node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = getattr(node.func, "attr", None) or getattr(node.func, "id", None)
        if name in _SHOWING or ast.unparse(node.func) in ("mcstudy.run", "mcstudy.table", "mcstudy.plot"):
            return ast.Constant(None)
        if name != "Experiment":
            return self.generic_visit(node)
        given = [*zip(_EXPERIMENT, node.args, strict=False), *((each.arg, each.value) for each in node.keywords)]
        for keyword, value in given:
            if keyword not in _GROWING:
                entries = zip(value.keys, value.values, strict=True) if isinstance(value, ast.Dict) else [(None, value)]
                self.declared += [f"{keyword} {key and ast.dump(key)} {ast.dump(item)}" for key, item in entries]
        return ast.Constant(None)
