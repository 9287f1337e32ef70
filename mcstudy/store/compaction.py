"""Letting a finished run's cube take the place of its parts, so that each result is stored once.

What the cube leaves out goes to a new part. Then the cube is renamed into place, and only then are the old files
deleted. Until the renaming the old files count, and after it the cube does, so a kill at any moment loses nothing.
"""

import contextlib
import dataclasses

import numpy as np

from mcstudy.store.folder import RunFolder
from mcstudy.store.inventory import Inventory
from mcstudy.store.parts import PartWriter, Record, pack


def stored_files(folder: RunFolder) -> dict[str, int]:
    """The names and sizes of the files among the parts."""
    return {path.name: path.stat().st_size for path in folder.parts.iterdir() if path.suffix in (".part", ".nc")}


def keep_unrequested(folder: RunFolder, inventory: Inventory) -> None:
    """Copy to a new part the results that the present request does not ask for, since a later one may."""
    with contextlib.closing(PartWriter(folder)) as writer:
        for record, start in inventory.unrequested():
            for rows in record.pieces(start, record.stop):
                writer.append(*_piece(record, rows))


def _piece(record: Record, rows: slice) -> tuple[Record, bytes]:
    codes, arrays = record.read(rows)
    present, firsts, counts = (x.tolist() for x in np.unique(codes, return_index=True, return_counts=True))
    start, share = record.start + rows.start, len(codes) / (record.stop - record.start)
    kept = [(code, first, count) for code, first, count in zip(present, firsts, counts, strict=True) if code]
    outcomes = [record.outcomes[code - 1] | {"count": count, "first": start + first} for code, first, count in kept]
    renumbered = np.searchsorted([0, *(code for code, _, _ in kept)], codes)
    piece = dataclasses.replace(
        record, start=start, stop=start + len(codes), seconds=share * record.seconds, outcomes=outcomes
    )
    return piece, pack(renumbered, arrays)


def remove(folder: RunFolder, names: dict[str, int]) -> None:
    for name in names:
        with contextlib.suppress(OSError):  # The cube names it as replaced, and the next run tries again.
            (folder.parts / name).unlink()
