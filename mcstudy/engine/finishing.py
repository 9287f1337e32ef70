"""The last step of a run: the cube, from one folder's parts or from several shards' folders."""

import contextlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from mcstudy.engine.planning import shards_of
from mcstudy.errors import InputError, option
from mcstudy.store import compaction
from mcstudy.store.claim import Claim
from mcstudy.store.contents import Scan, name_in_parts, scan
from mcstudy.store.cube import Cube, open_cube
from mcstudy.store.folder import Manifest, RunFolder, replacing, write_failure
from mcstudy.store.inventory import Inventory
from mcstudy.store.marks import differences
from mcstudy.store.merge import add_attribute, write_cube
from mcstudy.study import values as v
from mcstudy.study.measure import Measure
from mcstudy.summary.custom import evaluate_custom
from mcstudy.summary.entries import largest_errors


def finish(folder: RunFolder, manifest: Manifest, inventory: Inventory, found: Scan, partial: bool = False) -> Path:
    """Write the cube, with the values of the user's own measures, whose code is not stored.

    A complete cube takes the place of the parts, and of the cubes that `found` has open.
    """
    declared = [*manifest.request.tables, *manifest.request.plots]
    custom = [m for item in declared for m in item.measures if isinstance(m, Measure) and callable(m.kind)]  # type: ignore[attr-defined]
    folder.write(manifest)
    path = folder.partial_cube if partial else folder.cube
    replaced = None if partial else compaction.stored_files(folder)
    with replacing(path) as temporary:
        write_cube(temporary, manifest, inventory, replaced)
        if custom:
            with open_cube(temporary) as cube:
                values = evaluate_custom(cube, custom)
            add_attribute(temporary, "mcstudy_custom", json.dumps(values))
        if not partial:
            compaction.keep_unrequested(folder, inventory)
        found.close()
    compaction.remove(folder, replaced or {})
    return path


@contextlib.contextmanager
def cube_so_far(folder: RunFolder, manifest: Manifest, inventory: Inventory) -> Iterator[Cube]:
    with tempfile.TemporaryDirectory(dir=folder.claims) as scratch:
        try:
            write_cube(Path(scratch, "cube.nc"), manifest, inventory)
        except OSError as error:
            raise write_failure(folder.path, error) from None
        with open_cube(Path(scratch, "cube.nc")) as cube:
            yield cube


def errors_so_far(folder: RunFolder, manifest: Manifest, inventory: Inventory) -> dict[int, float]:
    """The main table's largest error in each cell."""
    with cube_so_far(folder, manifest, inventory) as cube:
        return largest_errors(cube, manifest.request.tables)


def merge(out: str | os.PathLike[str], others: Sequence[str | os.PathLike[str]] = ()) -> Path:
    """Write the cube of a run that was done in shards.

    If replications are missing, it names them and their shards, and writes no cube.

    Args:
        out: The run folder, in which the shards may already have stored their results.
        others: The folders of shards that were stored elsewhere. They are copied from, and left as they are.

    Returns:
        The path of the cube.

    Example:
        >>> import mcstudy
        >>> def draw(rng, n):
        ...     return mcstudy.Sample(rng.normal(size=n), truth=0.0)
        >>> experiment = mcstudy.Experiment("mean", {"n": [10, 40]}, draw, {"mean": lambda x: x.mean()}, 2000)
        >>> for shard in ("1/2", "2/2"):
        ...     _ = mcstudy.run(experiment, "shared", shard=shard, workers=1)
        >>> mcstudy.merge("shared").name
        'cube.nc'
    """
    folder, sources = RunFolder(out), [RunFolder(other) for other in others]
    manifests = [source.read() for source in sources]
    manifest = folder.read() if folder.manifest.exists() or not sources else manifests[0]
    for source, other in zip(sources, manifests, strict=True):
        _check_same_study(manifest, other, source.path)
        manifest.fingerprints |= other.fingerprints
        manifest.findings.include(other.findings)
        manifest.warnings = list(dict.fromkeys(manifest.warnings + other.warnings))
        manifest.setup_factors = manifest.setup_factors or other.setup_factors
    folder.create()
    with Claim(folder):
        for part, name in (pair for source in sources for pair in _files_to_merge(source, folder)):
            target = folder.parts / name
            if not target.exists() or target.stat().st_size < part.stat().st_size:
                with replacing(target) as temporary:
                    shutil.copyfile(part, temporary)
        with scan(folder) as found:
            manifest.sessions = found.sessions
            inventory = Inventory(manifest, found.records)
            if inventory.count_missing():
                folder.write(manifest)
                raise InputError(_describe_missing(manifest, inventory))
            finish(folder, manifest, inventory, found)
    return folder.cube


def _files_to_merge(source: RunFolder, folder: RunFolder) -> list[tuple[Path, str]]:
    """Another folder's files of results, each with its name among the parts."""
    if source.path.samefile(folder.path):
        return []
    with scan(source, verify=False) as found:
        cubes = [(archive.path, name_in_parts(archive.index)) for archive in found.archives if archive.index]
    return [*cubes, *((part, part.name) for part in source.parts.glob("*.part"))]


def _check_same_study(first: Manifest, other: Manifest, path: Path) -> None:
    changed = differences(first.fingerprints, other.fingerprints)
    for what in ("cells", "replications", "methods", "absent"):
        if getattr(first.request, what) != getattr(other.request, what):
            changed.append(f"the {'cells of some method' if what == 'absent' else what}")
    if changed or (first.keys, first.cell_keys) != (other.keys, other.cell_keys):
        raise InputError(
            f"{path} is not a shard of the same study: it differs in {'; '.join(changed) or 'its history'}. Run "
            "every shard with the same command, each in a new folder or all in one."
        )


def _describe_missing(manifest: Manifest, inventory: Inventory) -> str:
    request = manifest.request
    gaps = [(c, a, b) for c in range(len(request.cells)) for a, b, _ in inventory.missing(c)]
    lines = [f"  {v.describe(request.cells[c])}: replications {a} to {b - 1}" for c, a, b in gaps[:8]]
    lines += [f"  and {len(gaps) - 8:,} more stretches"] if len(gaps) > 8 else []
    remedy = "Run the experiment again to compute them."
    if shards := (manifest.provenance.get("shard") or [0, 0])[1]:
        lacking = shards_of(gaps, request.replications, shards)
        listed = ", ".join(option("shard", f"{index}/{shards}") for index in lacking)
        remedy = f"Run {listed}, then merge again."
    return f"{inventory.count_missing():,} replications are missing:\n" + "\n".join([*lines, remedy])
