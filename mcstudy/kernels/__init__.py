"""Tools for compiled kernels: a safely cached `jit`, each replication's random stream, and what fits share.

The modules `linalg`, `optimizer` and `lanes` hold the numerical parts that kernels share.
"""

from mcstudy.base.streams import Streams, make_streams
from mcstudy.kernels.compile import jit, leaf
from mcstudy.kernels.fitted import FitError
from mcstudy.kernels.random import stream
from mcstudy.kernels.status import Status

__all__ = ["FitError", "Status", "Streams", "jit", "leaf", "make_streams", "stream"]
