"""Many light Dask workers in one process, in place of a cluster's jobs: ``python -m benchmarks.stand_ins FOLDER I N``.

FOLDER holds the run, and the list of jobs that a stand-in for sbatch keeps. This process starts every N-th of them,
from the I-th. They are real workers on real TLS connections, but a block only sleeps and returns zeros.
"""

import asyncio
import logging
import re
import sys
import time
from pathlib import Path

import dask
import numpy as np
from distributed import Security, Worker

from mcstudy.engine.backends import dask as backend
from mcstudy.engine.worker.messages import Block, Done
from mcstudy.store.parts import Record, pack
from mcstudy.study.values import cell_id

SECONDS = 0.5
"""What one replication takes."""
RESULTS = {name: {"shape": []} for name in "abcdefghij"}


def sleep_through(_: object, block: Block) -> Done:
    done = Done()
    for stretch in block.stretches:
        count = stretch.stop - stretch.start
        time.sleep(SECONDS * count)
        done.costs[stretch.cell] = SECONDS
        record = Record(
            cell_id({"k": stretch.cell}), "m", "", stretch.start, stretch.stop, SECONDS * count, RESULTS, []
        )
        done.records.append((record, pack(np.zeros(count), dict.fromkeys(RESULTS, np.zeros(count)))))
    return done


async def serve(folder: Path, first: int, step: int) -> None:
    while not (scripts := list(folder.glob("out/jobs/worker-*.sh"))) or not (folder / "jobs").exists():
        await asyncio.sleep(0.2)
    address = re.findall(r"tls://\S+", scripts[0].read_text())[0]
    cert, key = (str(next(folder.glob(f"out/jobs/tls-*/{name}.pem"))) for name in ("cert", "key"))
    security = Security(tls_ca_file=cert, tls_worker_cert=cert, tls_worker_key=key, require_encryption=True)
    options = {"nthreads": 1, "memory_limit": 0, "host": "127.0.0.1", "local_directory": folder / f"scratch{first}"}
    options |= {"protocol": "tls", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    workers: list[Worker] = []
    while True:
        submitted = len((folder / "jobs").read_text().splitlines())
        due = len(range(first, submitted, step)) - len(workers)
        workers += await asyncio.gather(*(Worker(address, security=security, **options) for _ in range(min(due, 10))))
        await asyncio.sleep(0.01 if due else 0.3)


if __name__ == "__main__":
    backend.allow_many_connections()
    backend._Guards.run = sleep_through
    logging.disable(logging.ERROR)
    # A real worker watches itself on a core of its own. These share one.
    quiet = {"distributed.admin.tick.interval": "1h", "distributed.admin.system-monitor.interval": "1h"}
    quiet |= {"distributed.worker.memory.monitor-interval": "1h", "distributed.admin.system-monitor.gil.enabled": False}
    quiet |= {"distributed.worker.memory.pause": False, "distributed.worker.memory.spill": False}
    with dask.config.set(backend.SETTINGS | quiet):
        asyncio.run(serve(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])))
