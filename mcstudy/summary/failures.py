"""Failures and warnings, grouped by message."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from mcstudy.store.cube import Cube
from mcstudy.store.merge import FIRST_OUTCOME
from mcstudy.study import values as v


@dataclass
class Group:
    """The replications in which one method failed, or warned, with messages that differ only in numbers."""

    failed: bool
    method: str
    message: str
    cell: int
    replication: int
    """With `cell`, the first occurrence."""
    count: int = 0
    cells: set[int] = field(default_factory=set)


def group_failures(cube: Cube, within: Iterable[tuple[int, str]] | None = None) -> list[Group]:
    """Failures and then warnings, the commonest first, in some cells and methods or in all."""
    groups: dict[tuple[bool, str, str], Group] = {}
    everywhere = ((cell, method) for cell in cube.cells for method in cube.methods)
    for cell, method in (everywhere if within is None else within) if cube.outcomes else ():
        status = cube.read("run_status", cell, method)
        for code, first, count in zip(*np.unique(status, return_index=True, return_counts=True), strict=True):
            if code < FIRST_OUTCOME:
                continue
            outcome = cube.outcomes[code - FIRST_OUTCOME]
            messages = [(True, outcome["failure"]), *((False, message) for message in outcome["warnings"])]
            for failed, message in messages[0 if outcome["failure"] else 1 :]:
                new = Group(failed, method, message, cell, int(first))
                group = groups.setdefault((failed, method, v.mask(message)), new)
                group.count += int(count)
                group.cells.add(cell)
                if cell == group.cell:
                    group.replication = min(group.replication, int(first))
    return sorted(groups.values(), key=lambda group: (not group.failed, -group.count))
