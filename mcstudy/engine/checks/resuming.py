"""Deciding which of a folder's stored results a run may reuse."""

from collections.abc import Callable
from pathlib import Path

from mcstudy.engine.checks.changes import FACTORS, Changes
from mcstudy.engine.checks.recomputing import Comparison, Compute, Recomputer
from mcstudy.engine.progress import say
from mcstudy.engine.settings import Settings
from mcstudy.errors import InputError, option
from mcstudy.store.findings import Findings
from mcstudy.store.folder import FORMAT_1_MARK, Manifest
from mcstudy.store.inventory import Inventory
from mcstudy.store.marks import DATA_FILE, affects, next_key
from mcstudy.store.parts import Record
from mcstudy.study.fingerprint import ENVIRONMENT, SETTINGS

_MIXED = "mixed"


def resume(
    new: Manifest,
    old: Manifest | None,
    changes: Changes,
    records: list[Record],
    settings: Settings,
    out: Path,
    computer: Callable[[Inventory, bool], Compute],
) -> Comparison:
    """Give `new` the keys of the stored results that it may reuse and fresh keys for the rest, or refuse to go on.

    `computer` is given what is stored, and whether the run is about to be refused.
    """
    policy = settings.on_change
    new.keys, new.cell_keys = (dict(old.keys), dict(old.cell_keys)) if old else ({}, {})
    new.keys |= {method: next_key(new.fingerprints, method, None) for method in {*new.request.methods} - {*new.keys}}
    current = [record for record in records if new.holds(record)]
    useful = {record.method for record in current if record.broken() < record.stop - record.start}
    edits = [name for name in changes.edits if any(affects(name, method) for method in useful)]
    upgrades = changes.upgrades if useful else []
    if policy in ("keep", "recheck") and "the seed" in edits:
        raise InputError(
            f"Results from another seed cannot be kept. Use {option('on_change', 'recompute')}, or another "
            f"{option('out')}."
        )
    touched = {method for method in new.keys if any(affects(name, method) for name in changes.edits + changes.upgrades)}
    known = old.findings if old else Findings()
    inventory = Inventory(new, current)
    found = Comparison()
    if policy != "stop" or not set(edits) & {*SETTINGS, FACTORS}:
        recomputer = Recomputer(new.request, inventory, known, computer(inventory, policy == "stop" and bool(edits)))
        unaudited = any(mark.startswith(FORMAT_1_MARK) for mark in (old.fingerprints if old else {}).values())
        methods = useful - touched if policy == "recompute" else useful
        found = recomputer.compare(methods, inventory.count_missing(), policy == "recheck", unaudited)
    edits = _without_moved_data(edits, changes, found)
    different = {method for _, method in found.different}
    # A method that has only ever failed starts afresh, unless other shards are writing under its key.
    stale = (touched | ({record.method for record in current} if settings.share is None else set())) - useful
    stale &= set(old.keys if old else ()) | {record.method for record in current}
    kept: dict[str, list[int]] = {}
    if policy == "stop":
        unexplained = {method for method in different if _MIXED not in known.warnings.get(method, ())}
        unproven = found.tried and not found.compared and any(not name.startswith(ENVIRONMENT) for name in upgrades)
        if edits or unexplained or unproven:
            raise InputError(_refusal(changes, edits, upgrades, found, out))
    elif policy == "recompute":
        stale |= touched | different | (useful - found.telling if different else set())
    elif policy == "recheck":
        same = found.compared - found.different.keys()
        kept = {method: [cell for cell, its in same if its == method] for method in (touched | different) & useful}
        stale |= kept.keys()
    _carry_over(new, old, changes, stale, kept)
    reused = useful - stale | {method for method, cells in kept.items() if cells}
    new.findings.include(known, useful - stale)
    new.findings.include(found.findings, reused)
    if reused and policy != "recompute":
        _record(new, changes, edits, upgrades, found, policy)
    elif not reused:
        new.accepted, new.upgrades = [], []
    return found


def _without_moved_data(edits: list[str], changes: Changes, found: Comparison) -> list[str]:
    """A data file that is gone is no change, if the same content is now read from elsewhere."""
    read = {digest for digest, _ in found.files.values()}
    gone = [name for name in edits if name.startswith(DATA_FILE) and changes.now[name] == "missing"]
    for name in (moved := [name for name in gone if changes.before[name] in read]):
        del changes.before[name], changes.now[name]
    return [name for name in edits if name not in moved]


def _carry_over(
    new: Manifest, old: Manifest | None, changes: Changes, stale: set[str], kept: dict[str, list[int]]
) -> None:
    """Give the stale methods new keys, under which they keep only the results of some cells."""
    if old:
        new.accepted, new.upgrades = list(old.accepted), list(old.upgrades)
        if not set(old.keys) <= stale or any(kept.values()):
            new.fingerprints = changes.before | changes.now
    for method in stale:
        cells = [new.request.cell_ids[cell] for cell in kept.get(method, ())]
        new.cell_keys[method] = {cell: new.key_of(method, cell) for cell in cells}
        new.keys[method] = next_key(new.fingerprints, method, new.keys[method])
    new.cell_keys = {method: keys for method, keys in new.cell_keys.items() if keys}


def _record(
    new: Manifest, changes: Changes, edits: list[str], upgrades: list[str], found: Comparison, policy: str
) -> None:
    """Say on what grounds stored results are reused, and keep that in the provenance."""
    new.accepted += edits
    if policy == "keep" and found.different:
        sentence = (
            "Some stored results were kept although the present code gives other numbers, so the tables may mix "
            f"two versions of the study: {next(iter(found.different.values()))}."
        )
        new.findings.warn({method for _, method in found.different}, _MIXED, sentence)
    if policy == "recheck":
        say(f"{found.describe()} The cells that agree are kept.")
    elif not found.different and (upgrades or (found.rounding and not edits)):
        changed = f"Changed since the results were stored: {changes.describe(upgrades)}. " if upgrades else ""
        note = f"{changed}{found.describe()}"
        new.upgrades += [] if note in new.upgrades else [note]
        say(f"{note} The stored results are kept.")


def _refusal(changes: Changes, edits: list[str], upgrades: list[str], found: Comparison, out: Path) -> str:
    changed = changes.describe(edits + upgrades) or (
        "something that the fingerprints do not see, such as a file that compiled code reads, an installed package, "
        "the processor, or state kept in this session"
    )
    if set(edits) & {*SETTINGS, FACTORS}:
        evidence = "That gives other random draws."
    else:
        rare = " The change may still matter in replications that were not tried." * (not found.different)
        evidence = found.describe() + (rare if found.compared else "")
    ways = {
        option("out", "DIR"): "start afresh in another folder",
        option("on_change", "recompute"): "discard the results that the change affects, and compute them again",
        option("on_change", "recheck"): "keep the cells in which recomputed replications are the same",
        option("on_change", "keep"): "reuse them all, if the change cannot alter any result",
    }
    width = max(map(len, ways))
    return "\n".join(
        [
            f"The results in {out} came from other code, seed or data. Changed: {changed}. {evidence} Nothing was "
            "touched. Ways on:",
            *(f"  {way:{width}}  {effect}" for way, effect in ways.items()),
        ]
    )
