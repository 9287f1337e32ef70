"""A cluster's profile, checked as it is loaded."""

import dataclasses
import importlib.resources
import os
import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mcstudy.base.text_files import read_text
from mcstudy.engine.backends.batch.schedulers import SCHEDULERS
from mcstudy.errors import InputError, suggest

_PATTERNS = {
    "memory": (r"[1-9][\d.]* ?[KMGT]i?B", '"4GB"'),
    "walltime": (r"\d+:[0-5]\d:[0-5]\d", '"02:30:00"'),
    **dict.fromkeys(("queue", "account", "interface", "host"), (r"([\w.:,@+/][\w.:,@+/-]*)?", "one word")),
}


@dataclass(frozen=True)
class Resources:
    memory: str = "4GB"
    walltime: str = "01:00:00"
    queue: str = ""
    directives: list[str] = field(default_factory=list)

    @property
    def seconds(self) -> int:
        hours, minutes, seconds = map(int, self.walltime.split(":"))
        return 3600 * hours + 60 * minutes + seconds


@dataclass(frozen=True)
class Workers(Resources):
    cores: int = 1
    min_jobs: int = 1
    max_jobs: int = 10


@dataclass(frozen=True)
class Profile:
    scheduler: str = ""
    queue: str = ""
    account: str = ""
    interface: str = ""
    host: str = ""
    tls: bool = True
    poll_seconds: int = 15
    prologue: list[str] = field(default_factory=list)
    workers: Workers = Workers()
    driver: Resources = Resources()


def bundled_profiles() -> dict[str, Path]:
    folder = Path(str(importlib.resources.files("mcstudy_cluster")))
    return {file.stem: file for file in sorted(folder.glob("*.toml"))}


def load_profile(source: str | os.PathLike[str] | Profile) -> Profile:
    """The profile in a TOML file, or the bundled one of that name."""
    if isinstance(source, Profile):
        return source
    path = Path(source).expanduser()
    if not path.is_file():
        bundled = bundled_profiles()
        if str(source) not in bundled:
            raise InputError(
                f"There is no profile {str(source)!r}. Give a TOML file, or a name. {suggest(source, bundled)}"
            )
        path = bundled[str(source)]
    try:
        data = tomllib.loads(read_text(path))
    except (OSError, ValueError) as error:
        raise InputError(f"The profile {path} cannot be read: {error}. It must be TOML, saved as UTF-8.") from None
    try:
        return read_profile(data)
    except InputError as error:
        raise InputError(f"In the profile {path}: {error}") from None


def read_profile(data: dict[str, Any]) -> Profile:
    profile: Profile = _read(Profile(), data, "")
    if profile.scheduler not in SCHEDULERS:
        raise InputError(f"`scheduler` is {profile.scheduler!r}. {suggest(profile.scheduler, SCHEDULERS)}")
    if profile.workers.min_jobs > profile.workers.max_jobs:
        raise InputError("`workers.min_jobs` is more than `workers.max_jobs`. Lower it.")
    if profile.host and profile.interface:
        raise InputError("`host` and `interface` both say where to listen. Keep one.")
    if min(profile.workers.seconds, profile.driver.seconds) < 30:
        raise InputError("a `walltime` is under 30 seconds. It is hours:minutes:seconds.")
    return profile


def _read(defaults: Any, data: dict[str, Any], prefix: str) -> Any:
    values = {}
    for name, value in data.items():
        if name not in vars(defaults):
            raise InputError(f"there is no setting `{prefix}{name}`. {suggest(name, vars(defaults))}")
        default = getattr(defaults, name)
        section = dataclasses.is_dataclass(default)
        if type(value) is not (dict if section else type(default)):
            kind = {str: "text in quotes", int: "a whole number", bool: "true or false", list: "a list"}
            raise InputError(f"`{prefix}{name}` must be {kind.get(type(default), 'a [section]')}; it is {value!r}.")
        if type(value) is int and value < 1:
            raise InputError(f"`{prefix}{name}` must be 1 or more; it is {value}.")
        if isinstance(value, list) and not all(isinstance(line, str) and line.isprintable() for line in value):
            raise InputError(f"`{prefix}{name}` must be a list of single lines of text.")
        if name in _PATTERNS and not re.fullmatch(_PATTERNS[name][0], str(value)):
            raise InputError(f"`{prefix}{name}` is {value!r}. Write it as {_PATTERNS[name][1]}.")
        values[name] = _read(default, value, f"{name}.") if section else value
    return dataclasses.replace(defaults, **values)
