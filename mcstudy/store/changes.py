"""Deciding which stored results still belong to an experiment."""

import hashlib
import json
from collections.abc import Collection
from pathlib import Path

from mcstudy.errors import InputError
from mcstudy.store.folder import Manifest
from mcstudy.store.parts import Record
from mcstudy.study.fingerprint import METHOD, VERSION

DATA_FILE = "the data file "


def file_digest(path: str) -> str:
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return "missing"


def reconcile(
    new: Manifest, old: Manifest | None, records: Collection[Record], policy: str, out: Path, alone: bool
) -> None:
    """Give `new` the keys of the stored results that it may reuse, and fresh keys for the rest.

    A driver that is `alone` in the folder also starts afresh with methods that have only ever failed.
    """
    stale: set[str] = set()
    if old:
        files = {
            name: file_digest(name.removeprefix(DATA_FILE)) for name in old.fingerprints if name.startswith(DATA_FILE)
        }
        now = new.fingerprints | files
        changed = [name for name, mark in now.items() if old.fingerprints.get(name, mark) != mark]
        if set(old.request.factors) != set(new.request.factors):
            changed.append("the set of factors")
        current = [record for record in records if record.key == old.keys.get(record.method)]
        useful = {record.method for record in current if record.broken() < record.stop - record.start}
        stale = {method for method in old.keys if any(_affects(name, method) for name in changed)}
        at_stake = [name for name in changed if any(_affects(name, method) for method in useful)]
        if at_stake and policy == "stop":
            raise InputError(_refusal(at_stake, old.fingerprints, now, out))
        if policy == "keep" and "the seed" in at_stake:
            raise InputError("Results from another seed cannot be kept. Use --on-change recompute, or another --out.")
        new.accepted = old.accepted + (at_stake if policy == "keep" else [])
        stale -= useful if policy == "keep" else set()
        stale |= {record.method for record in current if alone} - useful
        if set(old.keys) <= stale:
            new.accepted = []
        else:
            new.fingerprints = old.fingerprints | now
        new.sessions = old.sessions
        new.keys = {method: key for method, key in old.keys.items() if method not in stale}
    for method in {*new.request.methods, *stale} - set(new.keys):
        marks = {name: mark for name, mark in new.fingerprints.items() if _affects(name, method)}
        before = old.keys.get(method) if old else None  # Chaining keeps a key from ever coming back.
        new.keys[method] = hashlib.sha256(json.dumps([marks, before], sort_keys=True).encode()).hexdigest()[:16]


def differences(first: dict[str, str], second: dict[str, str]) -> list[str]:
    """What differs between two sets of fingerprints, in words."""
    return [_describe(name, first, second) for name in first if second.get(name, first[name]) != first[name]]


def _affects(name: str, method: str) -> bool:
    return not name.startswith(METHOD) or name == f"{METHOD}{method!r}"


def _describe(name: str, before: dict[str, str], now: dict[str, str]) -> str:
    if name.startswith((VERSION, "the seed", "common_random_numbers")):
        return f"{name} ({before[name]}, now {now[name]})"
    return f"{name} (now missing)" if now.get(name) == "missing" else name


def _refusal(changed: list[str], before: dict[str, str], now: dict[str, str], out: Path) -> str:
    return (
        f"The results in {out} came from other code, seed or data. Changed: "
        f"{'; '.join(_describe(name, before, now) for name in changed)}. Nothing was touched. Ways on:\n"
        "  --out DIR              start afresh in another folder\n"
        "  --on-change recompute  discard the results that the change affects, and compute them again\n"
        "  --on-change keep       reuse them, if the change cannot alter any result\n"
        "From Python, these are the arguments `out` and `on_change`."
    )
