"""Where blocks run. This module has the interface and the pool that starts nothing."""

import collections
from typing import Protocol

from threadpoolctl import threadpool_limits

from mcstudy.engine.block import Block, Done


class Pool(Protocol):
    seconds: float
    """How long a block should take."""

    def workers(self) -> int:
        """How many blocks can run at once."""

    def slots(self) -> int:
        """How many blocks should be submitted at once."""

    def submit(self, block: Block) -> None: ...

    def wait(self, timeout: float) -> list[tuple[Block, Done]]:
        """The blocks that have ended. One that was lost comes back with all of its work as the rest."""

    def maintain(self, work_left: float) -> None:
        """Called about once a second, with the seconds of work that remain."""

    def close(self) -> None: ...


class Computer(Protocol):
    def run(self, block: Block) -> Done: ...


class SerialPool:
    """One block at a time, in the calling thread."""

    seconds = 1.0

    def __init__(self, computer: Computer) -> None:
        self._computer = computer
        self._blocks: collections.deque[Block] = collections.deque()
        self._limits = threadpool_limits(1)

    def workers(self) -> int:
        return 1

    def slots(self) -> int:
        return 1

    def submit(self, block: Block) -> None:
        self._blocks.append(block)

    def wait(self, timeout: float) -> list[tuple[Block, Done]]:
        block = self._blocks.popleft()
        return [(block, self._computer.run(Block(list(block.stretches), block.seconds)))]

    def maintain(self, work_left: float) -> None:
        """There is nothing to scale."""

    def close(self) -> None:
        self._limits.restore_original_limits()
        if hasattr(self._computer, "close"):
            self._computer.close()
