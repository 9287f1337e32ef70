"""Tools for compiled kernels: a safely cached `jit`, each replication's random stream, and fit statuses.

The modules `linalg`, `optimizer` and `lanes` hold the numerical parts that kernels share.
"""

from mcstudy.kernels.compile import jit, leaf
from mcstudy.kernels.random import stream
from mcstudy.kernels.status import Status
from mcstudy.streams import Streams, make_streams

__all__ = ["Status", "Streams", "jit", "leaf", "make_streams", "stream"]
