"""The fingerprints that a folder keeps, and the keys that tie its records to them."""

import hashlib
import json

from mcstudy.study.fingerprint import ENVIRONMENT, METHOD, SETTINGS
from mcstudy.study.fingerprint.libraries import VERSION

DATA_FILE = "the data file "


def file_digest(path: str) -> str:
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return "missing"


def affects(name: str, method: str) -> bool:
    return not name.startswith(METHOD) or name == f"{METHOD}{method!r}"


def next_key(marks: dict[str, str], method: str, before: str | None) -> str:
    """A key for a method's records. Chaining it to the one before keeps a key from ever coming back."""
    own = {name: mark for name, mark in marks.items() if affects(name, method) and not name.startswith(ENVIRONMENT)}
    return hashlib.sha256(json.dumps([own, before], sort_keys=True).encode()).hexdigest()[:16]


def differences(first: dict[str, str], second: dict[str, str]) -> list[str]:
    """What differs between two sets of fingerprints, in words. Jobs of one run may differ in their environment."""
    names = [name for name in first if not name.startswith(ENVIRONMENT)]
    return [describe_change(name, first, second) for name in names if second.get(name, first[name]) != first[name]]


def describe_change(name: str, before: dict[str, str], now: dict[str, str]) -> str:
    if name.startswith((VERSION, *SETTINGS)):
        return f"{name} ({before[name]}, now {now[name]})"
    return f"{name} (now missing)" if now.get(name) == "missing" else name
