"""A short pilot, which stores nothing, to estimate what a run will cost."""

import statistics
import time

import psutil

from mcstudy.base.units import counted, duration, size
from mcstudy.engine.planning import spread
from mcstudy.engine.session import Session
from mcstudy.engine.worker.messages import Block, Stretch
from mcstudy.engine.worker.replications import Runner
from mcstudy.errors import option
from mcstudy.store.schema import Schema

_SECONDS = 3.0
_PATIENCE = 60.0


def pilot(session: Session) -> str:
    request = session.manifest.request
    runner, schema = Runner(session.experiment, session.survey), Schema(request)
    used = [cell for cell in range(len(request.cells)) if request.methods_in(cell)]
    cells = [used[k] for k in spread(len(used))]
    doubts: dict[str, None] = {}
    costs: list[float] = []
    tried, failures = 0, []
    began = time.monotonic()
    for cell in cells:
        if len(costs) >= 3 and time.monotonic() - began > _PATIENCE:
            break
        # The first replication bears compilation and the set-up, so it is not timed.
        for stop in (1, min(request.replications[cell], 100_000)):
            done = runner.run(Block([Stretch(cell, 0, stop, request.methods_in(cell))], _SECONDS / len(cells)))
        audited = Stretch(cell, 0, 1, request.methods_in(cell), audit=min(request.replications[cell], 10))
        found = runner.run(Block([audited], _SECONDS)).findings
        doubts |= dict.fromkeys(sentence for own in found.warnings.values() for sentence in own.values())
        costs.append(done.costs[cell])
        tried += done.records[0][0].stop
        for record, _ in done.records:
            schema.add(record)
            failures += [(record.method, outcome) for outcome in record.outcomes if outcome["failure"]]
    schema.check_size()
    total, workers = request.total(), session.settings.local_workers
    work, memory = statistics.fmean(costs) * total, psutil.Process().memory_info().rss
    lines = [
        f"{request.name}: a pilot of {counted(tried, 'replication')} in {counted(len(costs), 'cell')}; "
        "nothing was stored.",
        f"cells    {len(request.cells):,}, with {counted(len(request.methods), 'method')} "
        f"and {total:,} replications in all",
        f"time     about {duration(work)} on one core"
        + (f", or {duration(work / workers)} with {workers} workers" if workers > 1 else ""),
        f"memory   about {size(memory)} for the driver, and as much for each worker",
        f"disk     about {size(schema.result_bytes())}, and twice that while the cube is written",
    ]
    if failures:
        count, (method, first) = sum(outcome["count"] for _, outcome in failures), failures[0]
        lines.append(f"failed   {count:,} in the pilot, such as method {method}: {first['failure']}")
    lines += [f"warning  {sentence}" for sentence in doubts]
    if session.settings.target_mcse:
        lines.append(f"These figures are for the first round of {option('target_mcse')}.")
    return "\n".join(lines)
