"""Prints docs/reference.md, from the docstrings and the commands' help."""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

from tools import public


def page() -> Iterator[str]:
    yield "# Reference\n\nGenerated from the docstrings by `make reference`.\n\n## Commands"
    yield (
        "Results go to standard output, and progress to standard error. The exit status is 0 on success, 2 for a "
        "mistake in the call or the input, and 1 otherwise."
    )
    for name, command in public.commands().items():
        arguments = [p.metavar or p.name.upper() for p in command.params if p.param_type_name == "argument"]
        yield f"### `{' '.join(['mcstudy', name, *arguments])}`\n\n{inspect.cleandoc(command.help)}"
        options = [p for p in command.params if p.param_type_name == "option"]
        yield "\n".join(f"- `{_flag(p)}`: {' '.join((p.help or '').split())}" for p in options)
    for module in public.modules():
        yield f"## `{module.__name__}`\n\n{_prose(module)}"
        for name in module.__all__:
            item = getattr(module, name)
            yield f"### `{_call(name, item)}`"
            yield _prose(item) if callable(item) else f"`{item!r}`" if isinstance(item, tuple | int | str) else ""
            yield "\n".join(_members(item))


def _flag(option: Any) -> str:
    return " ".join([" / ".join([*option.opts, *option.secondary_opts]), option.metavar or ""]).strip()


def _call(name: str, item: Any) -> str:
    parameters = public.parameters(item)
    if parameters is None:
        return name
    return name + re.sub(r"<[^>]*>", "...", str(inspect.Signature(parameters)))


def _prose(item: Any) -> str:
    text = inspect.cleandoc(item.__doc__ or "").replace("``", "`").replace(" ::", ":").replace("::", ":")
    parts = re.split(r"(?m)^(Args|Attributes|Returns|Raises|Examples?):\n", text)
    sections = [parts[0].strip()]
    for heading, body in zip(parts[1::2], parts[2::2], strict=True):
        body = textwrap.dedent(body).strip()
        if heading.startswith("Example"):
            sections.append(f"```pycon\n{body}\n```")
        elif heading == "Returns":
            sections.append(f"**Returns:** {body}")
        else:
            sections.append(re.sub(r"(?m)^([*\w, ]+):", r"- `\1`:", body).replace("\n    ", "\n  "))
    return "\n\n".join(filter(None, sections))


def _members(item: Any) -> Iterator[str]:
    members = public.members(item)
    documented = _field_docstrings(item) if members else {}
    for name, member in members.items():
        own = inspect.isfunction(member) or "property" in type(member).__name__
        if own or f"\n    {name}:" not in inspect.cleandoc(item.__doc__ or ""):
            text = _prose(member).replace("\n", "\n  ") if own else " ".join(documented.get(name, "").split())
            text = re.sub(r"(?m) +$", "", text)
            yield f"- `.{_call(name, member) if own else name}`{': ' if text else ''}{text}"


def _field_docstrings(item: type) -> dict[str, str]:
    found = {}
    for base in (base for base in reversed(item.__mro__) if base.__module__.startswith("mcstudy")):
        body = ast.parse(textwrap.dedent(inspect.getsource(base))).body[0].body  # type: ignore[attr-defined]
        for field, after in zip(body, body[1:], strict=False):
            if isinstance(field, ast.AnnAssign | ast.Assign) and isinstance(after, ast.Expr):
                target = field.target if isinstance(field, ast.AnnAssign) else field.targets[0]
                found[ast.unparse(target)] = ast.literal_eval(after.value)
    return found


if __name__ == "__main__":
    print("\n\n".join(filter(None, page())))
