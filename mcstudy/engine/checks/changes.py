"""What differs between an experiment's fingerprints and those of a folder's stored results."""

import linecache
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from mcstudy.store.folder import FORMAT_1_MARK, Manifest
from mcstudy.store.marks import DATA_FILE, describe_change, file_digest
from mcstudy.study.experiment import Experiment
from mcstudy.study.fingerprint import ENVIRONMENT, SETTINGS, Survey, format1_marks
from mcstudy.study.fingerprint.libraries import INSTALLED, MCSTUDY_CODE, VERSION
from mcstudy.study.fingerprint.outline import definitions, outline
from mcstudy.study.loading import file_of

FACTORS = "the set of factors"


@dataclass
class Changes:
    """Each change is the name of a mark."""

    before: dict[str, str]
    now: dict[str, str]
    edits: list[str]
    """Changes in the user's code, data or seed, which may alter a branch that few replications take."""
    upgrades: list[str]
    """Changes in libraries and the environment, which are harmless if recomputed replications are the same."""

    def describe(self, names: list[str]) -> str:
        brief = dict.fromkeys(MCSTUDY_CODE if name.startswith(MCSTUDY_CODE) else name for name in names)
        return "; ".join(describe_change(name, self.before, self.now) for name in brief)


def find_changes(experiment: Experiment, survey: Survey, new: Manifest, old: Manifest | None) -> Changes:
    if old is None:
        return Changes({}, dict(new.fingerprints), [], [])
    former, present = _move(old, new)
    before = {"share_setup": "False"} | {_moved_file(name, former, present): x for name, x in old.fingerprints.items()}
    files = {name: file_digest(name.removeprefix(DATA_FILE)) for name in before if name.startswith(DATA_FILE)}
    now = new.fingerprints | files
    unsure = _translate_format1(experiment, before, now, lambda path: _rebased(path, present, former))
    changed = [name for name, mark in now.items() if before.get(name, mark) != mark]
    upgrades = [name for name in changed if name.startswith((VERSION, MCSTUDY_CODE))]
    # An upgrade can change the bytecode, and the state of a library's objects, though the user's files are the same.
    blurred = [name for name in changed if upgrades or name in unsure]
    blurred = [name for name in blurred if not name.startswith((*SETTINGS, DATA_FILE, VERSION, ENVIRONMENT, INSTALLED))]
    blurred = blurred if blurred and _same_sources(survey, new, old) else []
    reinstalled = [name for name in changed if name.replace(INSTALLED, VERSION) in upgrades]
    upgrades += [name for name in changed if name.startswith(ENVIRONMENT)]
    edits = [name for name in changed if name not in (*upgrades, *blurred, *reinstalled)]
    if not edits and any(mark.startswith(FORMAT_1_MARK) and name in now for name, mark in old.fingerprints.items()):
        edits += _edited_definitions(survey, old)
    if unsure and MCSTUDY_CODE not in upgrades:
        upgrades.append(MCSTUDY_CODE)
    if set(old.request.factors) != set(new.request.factors):
        edits.append(FACTORS)
    return Changes(before, now, edits, upgrades)


def _translate_format1(
    experiment: Experiment, before: dict[str, str], now: dict[str, str], former_path: Callable[[str], str]
) -> set[str]:
    """Replace the marks of format 1 that still hold by today's, and return those of which that cannot be known."""
    names = [name for name, mark in before.items() if mark.startswith(FORMAT_1_MARK) and name in now]
    readings = [format1_marks(experiment, path) for path in (str, former_path)] if names else []
    for name in names:
        if before[name].removeprefix(FORMAT_1_MARK) in [marks[name] for marks in readings]:
            before[name] = now[name]
    return {name for name in names if readings[0][name] is None}


def _edited_definitions(survey: Survey, old: Manifest) -> list[str]:
    """The edits that format 1's fingerprints missed, as far as its stored sources show them."""
    edits = []
    for file in survey.files:
        stored = definitions(old.provenance.get("sources", {}).get(Path(file).name, ""))
        present = definitions("".join(linecache.getlines(file)))
        names = sorted(stored.keys() & present.keys() & survey.names)
        edits += [f"the definition of {name}" for name in names if stored[name] != present[name]]
    return edits


def _same_sources(survey: Survey, new: Manifest, old: Manifest) -> bool:
    """Whether the user's files still hold every statement that was stored of them."""
    stored = {name: set(outline(source)) for name, source in old.provenance.get("sources", {}).items()}
    script = file_of(new.provenance.get("experiment") or "")
    for file in {*survey.files, *filter(None, [script])}:
        present = set(outline("".join(linecache.getlines(file))))
        if os.path.isfile(file):
            if not stored.get(Path(file).name, set()) <= present:
                return False
        elif present and present not in stored.values():  # A notebook's cell has another name in each session.
            return False
    return True


def _move(old: Manifest, new: Manifest) -> tuple[Path, Path]:
    """The outermost folders that correspond to each other, where the project was and where it is."""
    scripts = [file_of(manifest.provenance.get("experiment") or "") for manifest in (old, new)]
    if scripts[0] and scripts[1]:
        former, present = Path(scripts[0]).parent, Path(scripts[1]).parent
    else:
        former, present = Path(old.provenance.get("directory") or Path.cwd()), Path.cwd()
    while former.name and former.name == present.name:
        former, present = former.parent, present.parent
    return former, present


def _rebased(path: str, source: Path, target: Path) -> str:
    inside = source != target and os.path.isabs(path) and Path(path).is_relative_to(source)
    return str(target / Path(path).relative_to(source)) if inside else path


def _moved_file(name: str, former: Path, present: Path) -> str:
    """A data file's mark under the path that it has now, if it has moved with the project."""
    if not name.startswith(DATA_FILE):
        return name
    path = name.removeprefix(DATA_FILE)
    moved = _rebased(path, former, present)
    return f"{DATA_FILE}{moved}" if os.path.exists(moved) or not os.path.exists(path) else name
