"""Tools for compiled kernels: a safely cached `jit`, and each replication's random stream."""

from mcstudy.kernels.compile import jit
from mcstudy.kernels.random import stream
from mcstudy.streams import Streams, make_streams

__all__ = ["Streams", "jit", "make_streams", "stream"]
