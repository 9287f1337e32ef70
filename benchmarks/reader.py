"""The reader's time and memory as a file grows."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Measurement, watch

READ = "from mcstudy.data import read_series; read_series('series.csv')"
PEER = "import pandas; pandas.read_csv('series.csv', index_col=0, parse_dates=True)"


def run(quick: bool) -> Iterator[Measurement]:
    for length in (100, 1000) if quick else (100, 30_000, 100_000):
        dates = pd.date_range("1750-01-01", periods=length, name="date")
        frame = pd.DataFrame(np.random.default_rng(1).normal(size=(length, 10)), dates).add_prefix("x")
        with tempfile.TemporaryDirectory() as folder:
            frame.to_csv(path := Path(folder, "series.csv"))
            used, size = watch("-c", READ, folder=folder), path.stat().st_size / 1e6
            peer = watch("-c", PEER, folder=folder)
        note = f"{size:.1f} MB on disk; peak memory {used.memory:.0f} MB. Start-up included."
        note += f" pandas.read_csv, told the layout, takes {peer.seconds:.1f} s."
        yield Measurement(f"Reading {length:,} days of 10 series", used.seconds, "s", note=note)
