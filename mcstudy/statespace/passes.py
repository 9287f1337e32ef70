"""The compiled entry points that `StateSpace` and `ModelBlock` call."""

from mcstudy.base.arrays import Array
from mcstudy.innovations.sampling import Sampler
from mcstudy.kernels import Streams, jit, stream
from mcstudy.statespace.diffuse import Diffuse, run_filter
from mcstudy.statespace.filtering import Record
from mcstudy.statespace.shocks import ShockMoments, smooth_shock_means, smooth_shock_variances
from mcstudy.statespace.simulation import simulate_path
from mcstudy.statespace.steady import settle_filter
from mcstudy.statespace.system import System, member

filter_sample = jit(run_filter)
find_steady_state = jit(settle_filter)
simulate_sample = jit(simulate_path)


@jit
def smooth_sample(system: System, record: Record, diffuse: Diffuse, out: ShockMoments) -> None:
    """The smoothed shocks and their variances."""
    smooth_shock_means(system, record, out.means, out.vectors)
    smooth_shock_variances(system, record, diffuse, out)


@jit
def simulate_block(
    streams: Streams, block: System, sampler: Sampler, shocks: Array, x: Array, y: Array, work: Array
) -> None:
    """Fill each sample of y from its own stream."""
    for index in range(y.shape[0]):
        simulate_path(stream(streams, index), member(block, index), sampler, shocks, x, y[index], work)


@jit
def smooth_block(
    block: System, y: Array, record: Record, diffuse: Diffuse, work: Array, log_likelihoods: Array, shocks: Array
) -> None:
    """Fill each sample's log-likelihood and smoothed shocks."""
    for index in range(y.shape[0]):
        system = member(block, index)
        log_likelihoods[index] = run_filter(system, y[index], record, diffuse)
        smooth_shock_means(system, record, shocks[index], work)
