import pytest

from mcstudy.engine.planning import Plan
from mcstudy.engine.worker.messages import Done, Stretch


def test_the_time_left_allows_for_slow_first_replications():
    plan = Plan([Stretch(cell, 0, 10_002, ("m",)) for cell in range(4)], 1.0, None)
    while not plan.probed:
        block = plan.next(1)
        plan.finish(block, Done(costs={s.cell: 0.01 * (1 + s.cell) for s in block.stretches}))
    block = plan.next(1)
    plan.finish(block, Done(costs={0: 0.001}))
    plan.estimate()
    assert plan.work_left == pytest.approx(10 + 20 + 30 + 40, abs=0.5)
