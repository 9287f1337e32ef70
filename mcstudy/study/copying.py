"""A bundled study's source as one file that needs only the public API.

A study is a few modules of one package. The copy keeps the statements that its experiment needs, in their order, and
puts each one from another module just before its first use.
"""

import ast
import importlib.util
import json
import os
import re
import sys
from dataclasses import dataclass, field
from pathlib import Path

from mcstudy.errors import InputError, unknown
from mcstudy.study.loading import registered

Name = tuple[str, str]
"""A module, and a name at its top level."""


def copy_study(study: str, path: str | os.PathLike[str]) -> Path:
    """Write a copy of a bundled experiment to edit. It is one file, and gives the original's numbers.

    Args:
        study: Its name, as `mcstudy list` gives it.
        path: A new file, NAME.py. The copy is named NAME.

    Returns:
        The file's path.
    """
    path = Path(os.fspath(path).removesuffix(".py") + ".py")
    write_new(path, _source_of(study, path.stem))
    return path


def write_new(path: Path, text: str) -> None:
    """Write a file that must not exist, nor hide a module."""
    if path.suffix == ".py" and path.stem in sys.stdlib_module_names - {"test"} | {
        "mcstudy",
        "numpy",
        "scipy",
        "pandas",
        "numba",
    }:
        raise InputError(f"A file named {path.name} would hide the module {path.stem!r}. Choose another name.")
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another name.") from None


def _source_of(study: str, name: str) -> str:
    points = registered()
    if study not in points:
        raise unknown("bundled experiment", study, points)
    module, variable = points[study].module, points[study].attr
    copy = _Copy(module)
    copy.need((module, variable))
    named = rf"(\w\(\s*|\bname=){re.escape(json.dumps(study))}"  # A method of the same name keeps it, and so its draws.
    body = re.sub(named, lambda found: found[1] + json.dumps(name, ensure_ascii=False), copy.body())
    docstring = ast.get_docstring(copy.module(module).tree) or ""
    head = f'"""{docstring}\n\nA copy of {study}, to edit. Run it with `mcstudy run FILE.py`.\n"""\n\n'
    return head + copy.imports() + body + (f"\nexperiment = {variable}\n" if variable != "experiment" else "")


@dataclass
class _Module:
    lines: list[bytes]
    tree: ast.Module
    package: str
    statements: dict[str, list[int]] = field(default_factory=dict)
    """The positions of the statements that give each name its value."""
    imported: dict[str, tuple[str, str | None]] = field(default_factory=dict)
    """Each imported name's module, and its name there unless it is the module."""


class _Copy:
    def __init__(self, main: str) -> None:
        self._main, self._family = main, main.partition(".")[0]
        self._modules: dict[str, _Module] = {}
        self._needed: dict[tuple[str, int], list[tuple[ast.expr, Name]]] = {}
        """Each statement that is kept, with the names that it uses."""
        self._outside: set[tuple[str, str | None, str]] = set()

    def module(self, name: str) -> _Module:
        if name not in self._modules:
            spec = importlib.util.find_spec(name)
            assert spec is not None and spec.origin is not None
            source = Path(spec.origin).read_bytes()
            found = self._modules[name] = _Module(
                source.splitlines(keepends=True), ast.parse(source), spec.parent or ""
            )
            for position, node in enumerate(found.tree.body):
                if isinstance(node, ast.Import):
                    found.imported |= {alias.asname or alias.name: (alias.name, None) for alias in node.names}
                elif isinstance(node, ast.ImportFrom):
                    origin = importlib.util.resolve_name("." * node.level + (node.module or ""), found.package)
                    found.imported |= {alias.asname or alias.name: (origin, alias.name) for alias in node.names}
                else:
                    for bound in _binds(node):
                        found.statements.setdefault(bound, []).append(position)
        return self._modules[name]

    def _resolve(self, module: str, name: str) -> Name | str | None:
        """Where a name is defined, or the study's module that it stands for. None if it comes from outside."""
        own = self.module(module)
        if name in own.statements:
            return module, name
        if name not in own.imported:
            return None
        origin, there = own.imported[name]
        if origin.partition(".")[0] != self._family:
            self._outside.add((origin, there, name))
            return None
        package = importlib.util.find_spec(origin)
        if there and package and package.submodule_search_locations and importlib.util.find_spec(f"{origin}.{there}"):
            return f"{origin}.{there}"
        return self._resolve(origin, there) if there else origin

    def need(self, name: Name) -> None:
        """Keep the statements that define a name, and all that they use."""
        module = name[0]
        for position in self.module(module).statements[name[1]]:
            if (module, position) in self._needed:
                continue
            uses = self._needed[module, position] = []
            statement = self.module(module).tree.body[position]
            parents = {child: node for node in ast.walk(statement) for child in ast.iter_child_nodes(node)}
            for node in parents:
                if isinstance(node, ast.Name) and not _is_local(node, parents):
                    found, parent = self._resolve(module, node.id), parents[node]
                    if isinstance(found, str) and isinstance(parent, ast.Attribute):
                        uses.append((parent, self._resolve(found, parent.attr)))  # type: ignore[arg-type]
                    elif isinstance(found, tuple):
                        uses.append((node, found))
            for _, used in uses:
                self.need(used)

    def body(self) -> str:
        order: list[tuple[str, int]] = []
        seen: set[tuple[str, int]] = set()

        def place(key: tuple[str, int]) -> None:
            if key not in seen:
                seen.add(key)
                for _, (module, name) in sorted(self._needed[key], key=lambda use: (use[0].lineno, use[0].col_offset)):
                    for position in self.module(module).statements[name]:
                        place((module, position))
                order.append(key)

        for key in sorted(key for key in self._needed if key[0] == self._main):
            place(key)
        names: dict[Name, str] = {}
        for module, position in sorted(order, key=lambda key: key[0] != self._main):
            for bound in _binds(self.module(module).tree.body[position]):
                taken = bound in names.values() or any(bound == own for *_, own in self._outside)
                names.setdefault((module, bound), f"{module.rpartition('.')[2]}_{bound}" if taken else bound)
        text, spaced = "", False
        for module, position in order:
            block = isinstance(self.module(module).tree.body[position], ast.FunctionDef | ast.ClassDef)
            gap = "\n\n" if block or spaced else "" if text else "\n"
            text, spaced = text + gap + self._text(module, position, names), block
        return text

    def _text(self, module: str, position: int, names: dict[Name, str]) -> str:
        """A statement with its comments and its docstring, under the copy's names."""
        own = self.module(module)
        lines, node, following = own.lines.copy(), own.tree.body[position], own.tree.body[position + 1 : position + 2]
        for use, name in sorted(self._needed[module, position], key=lambda use: -use[0].col_offset):
            line = lines[use.lineno - 1]
            lines[use.lineno - 1] = line[: use.col_offset] + names[name].encode() + line[use.end_col_offset :]
        first = min([node.lineno, *(decorator.lineno for decorator in getattr(node, "decorator_list", ()))]) - 1
        while first and lines[first - 1].startswith(b"#"):
            first -= 1
        documented = following and isinstance(following[0], ast.Expr) and isinstance(following[0].value, ast.Constant)
        text = b"".join(lines[first : (following[0] if documented else node).end_lineno]).decode()
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            text = re.sub(rf"(?m)^(def|class) {node.name}\b", rf"\1 {names[module, node.name]}", text, count=1)
        if "Path(__file__).with_name(" in text:  # A file of published values stays with the package.
            self._outside.add(("importlib", "resources", "resources"))
            text = text.replace("Path(__file__).with_name(", f'resources.files("{own.package}").joinpath(')
        return text

    def imports(self) -> str:
        used = self.body()
        groups: list[dict[str, set[str]]] = [{}, {}, {}]
        for origin, there, name in self._outside:
            if re.search(rf"\b{name}\b", used):
                top = origin.partition(".")[0]
                group = groups[0 if top in sys.stdlib_module_names else 2 if top == "mcstudy" else 1]
                alias = "" if name == (there or origin) else f" as {name}"
                group.setdefault(f"from {origin} import " if there else f"import {origin}{alias}", set()).add(
                    f"{there}{alias}" if there else ""
                )
        ordered = [
            sorted(group.items(), key=lambda item: (item[0].startswith("from"), item[0])) for group in groups if group
        ]
        return "\n".join("".join(f"{head}{', '.join(sorted(names))}\n" for head, names in group) for group in ordered)


def _binds(node: ast.stmt) -> list[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return [node.name]
    targets = (
        node.targets
        if isinstance(node, ast.Assign)
        else [node.target]
        if isinstance(node, ast.AnnAssign | ast.AugAssign)
        else []
    )
    return [name.id for target in targets for name in ast.walk(target) if isinstance(name, ast.Name)]


def _is_local(name: ast.Name, parents: dict[ast.AST, ast.AST]) -> bool:
    """Whether a name belongs to a function or a comprehension around it."""
    node: ast.AST = name
    while node in parents:
        inner, node = node, parents[node]
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            body = node.body if isinstance(node.body, list) else [node.body]
            parts = [node.args, *body] if inner in body else []
        elif isinstance(node, ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp):
            parts = [generator.target for generator in node.generators]
        else:
            continue
        for each in (each for part in parts for each in ast.walk(part)):
            stored = isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store) and each.id == name.id
            if stored or name.id in (
                getattr(each, "arg", None) if isinstance(each, ast.arg) else getattr(each, "name", None),
            ):
                return True
    return False
