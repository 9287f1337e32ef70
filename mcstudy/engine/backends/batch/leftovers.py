"""The files of a batch run that are of no use once its jobs have ended."""

import contextlib
import shutil

from mcstudy.store.folder import RunFolder

KERNELS = "kernels"
"""In the jobs folder, the compiled code that the workers share."""


def remove_keys(folder: RunFolder) -> None:
    """Remove the keys of drivers that have gone, and the worker scripts that name them."""
    for keys in folder.jobs.glob("tls-*"):
        shutil.rmtree(keys, ignore_errors=True)
    for script in folder.jobs.glob("worker-*"):
        with contextlib.suppress(OSError):
            script.unlink()


def remove_kernels(folder: RunFolder) -> None:
    shutil.rmtree(folder.jobs / KERNELS, ignore_errors=True)
