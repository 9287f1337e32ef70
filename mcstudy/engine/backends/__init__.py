"""Where blocks run: in this process (`local`), on Dask workers (`dask`), or in a scheduler's jobs (`batch`)."""

from typing import Protocol

from mcstudy.engine.worker.messages import Block, Done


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

    def trouble(self) -> str:
        """Why there are no workers, or too few, and what to do; or nothing."""

    def close(self) -> None: ...
