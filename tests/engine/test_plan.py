import pytest

from mcstudy.engine.planning import Plan
from mcstudy.engine.worker.messages import Done, Stretch


@pytest.mark.parametrize("cut_short", [False, True])
def test_the_time_left_allows_for_slow_first_replications(cut_short):
    plan = Plan([Stretch(cell, 0, 10_002, ("m",)) for cell in range(4)], 1.0, None)
    if cut_short:
        block = plan.next(1)
        rest = [s._replace(start=1) for s in block.stretches]
        plan.finish(block, Done(rest=rest, costs={s.cell: 5.0 for s in block.stretches}))
    while not plan.probed:
        block = plan.next(1)
        plan.finish(block, Done(costs={s.cell: 0.01 * (1 + s.cell) for s in block.stretches}))
    block = plan.next(1)
    plan.finish(block, Done(costs={0: 0.001}))
    plan.estimate()
    assert plan.work_left == pytest.approx(10 + 20 + 30 + 40, abs=0.5)


def test_the_last_blocks_of_many_workers_do_not_flood_the_driver():
    plan, blocks = Plan([Stretch(0, 0, 8_000_000, ("m",))], 20.0, None), 0
    while block := plan.next(1000):
        plan.finish(block, Done(costs={0: 0.01}))
        blocks += 1
    assert blocks < 100 * 80  # The work lasts 80 s.
