"""The run folder and its manifest. docs/guide/run-folder.md describes the layout."""

import contextlib
import json
import os
import re
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcstudy.errors import InputError, RunError, option
from mcstudy.store.findings import Findings
from mcstudy.study.request import Request

if TYPE_CHECKING:
    from mcstudy.store.parts import Record

FORMAT = 2
FORMAT_1_MARK = "format 1: "
"""Starts the fingerprints of code that format 1 stored, which were computed in another way."""
TEMPORARY = ".mcstudy-tmp-"


@dataclass
class Manifest:
    request: Request
    fingerprints: dict[str, str]
    keys: dict[str, str]
    """For each method, the mark that its valid records carry."""
    provenance: dict[str, Any]
    sessions: list[dict[str, Any]] = field(default_factory=list)
    accepted: list[str] = field(default_factory=list)
    """Changes that the user declared harmless."""
    upgrades: list[str] = field(default_factory=list)
    """Notes on the changes of libraries that recomputing showed to be harmless."""
    cell_keys: dict[str, dict[str, str]] = field(default_factory=dict)
    """For each method, the cells that were kept under an earlier key."""
    findings: Findings = field(default_factory=Findings)
    warnings: list[str] = field(default_factory=list)
    """The sentences that stand under every table."""
    setup_factors: list[str] = field(default_factory=list)
    """The factors whose values decide which random set-up a cell gets."""

    def key_of(self, method: str, cell: str) -> str:
        return self.cell_keys.get(method, {}).get(cell) or self.keys.get(method, "")

    def holds(self, record: "Record") -> bool:
        """Whether a record belongs to the present code."""
        return record.key == self.key_of(record.method, record.cell)

    def to_json(self) -> dict[str, Any]:
        return {
            "mcstudy_format": FORMAT,
            **vars(self),
            "request": self.request.to_json(),
            "findings": vars(self.findings),
        }


class RunFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self.manifest = self.path / "manifest.json"
        self.cube = self.path / "cube.nc"
        self.partial_cube = self.path / "partial.nc"
        self.parts = self.path / "parts"
        self.claims = self.path / "claims"
        self.cancel = self.claims / "cancel"
        self.jobs = self.path / "jobs"
        self.last_error = self.jobs / "error.txt"

    def create(self) -> None:
        """Make the folder, unless it holds files that are not a run's."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file, not a folder. Choose another {option('out')}.")
        marker = self.path / ".mcstudy"
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            names = sorted(entry.name for entry in self.path.iterdir() if not entry.name.startswith("."))
            if names and not marker.exists() and not self._has_own_manifest():
                raise InputError(
                    f"{self.path} holds other files ({', '.join(names[:3])}), and nothing was written there. "
                    f"Choose a new or empty folder with {option('out')}."
                )
            marker.touch()
            for folder in (self.parts, self.claims):
                folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot write in {self.path}: {error.strerror}. Choose another {option('out')}."
            ) from None

    def _has_own_manifest(self) -> bool:
        return self.manifest.is_file() and b'"mcstudy_format"' in self.manifest.read_bytes()[:100]

    def read(self) -> Manifest:
        if not self.manifest.is_file():
            raise InputError(f"{self.path} is not a run folder. Give the folder that `mcstudy run` wrote to.")
        try:
            data = json.loads(self.manifest.read_bytes())
            check_format(version := data.pop("mcstudy_format"), self.path)
            for name in data["fingerprints"] if version == 1 else ():
                if name.startswith(("the DGP", "the set-up", "the score", "method ", "the object ")):
                    data["fingerprints"][name] = FORMAT_1_MARK + data["fingerprints"][name]
            data |= {"request": Request.from_json(data["request"]), "findings": Findings(**data.get("findings", {}))}
            return Manifest(**data)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(
                f"{self.manifest} is damaged, or is not mcstudy's. If it is a run's, delete it and run the "
                "same command again: stored parts that match are reused."
            ) from None

    def write(self, manifest: Manifest) -> None:
        with replacing(self.manifest) as temporary:
            temporary.write_text(json.dumps(manifest.to_json()), encoding="utf-8")

    def remove_leftovers(self) -> None:
        """Delete the temporary files of drivers that died."""
        for file in (*self.path.glob(f"{TEMPORARY}*"), *self.parts.glob(f"{TEMPORARY}*")):
            with contextlib.suppress(OSError):
                file.unlink()


def remove_file(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise write_failure(path, error) from None


def default_folder(name: str) -> Path:
    return Path("results", "runs", file_name(name))


def file_name(name: str) -> str:
    """A user's text as one harmless component of a path."""
    return re.sub(r"[^\w.+=-]+", "_", name).strip(".-")[:100] or "_"


def check_format(version: int, source: object) -> None:
    if version > FORMAT:
        raise InputError(
            f"{source} has format version {version}, and this mcstudy reads up to {FORMAT}. Upgrade mcstudy."
        )


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path`, whole or not at all."""
    temporary = path.with_name(f"{TEMPORARY}{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise write_failure(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_failure(path: Path, error: OSError) -> RunError:
    cause = os.strerror(error.errno) if error.errno else str(error)
    remedy = "Make room or correct the permissions"
    if isinstance(error, PermissionError) and os.path.isfile(path):  # Windows keeps an open file from being replaced.
        remedy = "Close it where it is open (in Python, with `cube.close()`), or correct the permissions"
    return RunError(
        f"Cannot write {path}: {cause}. What was stored is whole. {remedy}, then run the same command again."
    )
