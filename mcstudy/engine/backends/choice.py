"""Starting the pool that a run's settings ask for."""

import functools

from mcstudy.base.process import release_memory
from mcstudy.engine.backends import Pool
from mcstudy.engine.backends.batch.profile import load_profile
from mcstudy.engine.backends.batch.queue import Queue
from mcstudy.engine.backends.local import SerialPool
from mcstudy.engine.settings import Settings
from mcstudy.engine.worker.isolation import Guard
from mcstudy.engine.worker.replications import Runner
from mcstudy.engine.worker.shipping import Program, pack
from mcstudy.store.folder import RunFolder
from mcstudy.study.experiment import Experiment
from mcstudy.study.fingerprint import Survey


class Backends:
    """What would keep the workers from starting is refused here, before a folder is made."""

    def __init__(self, experiment: Experiment, survey: Survey, settings: Settings, folder: RunFolder) -> None:
        self.experiment, self.survey, self.settings, self._folder = experiment, survey, settings, folder
        self._remote = bool(settings.scheduler or settings.cluster)
        self._serial = not self._remote and settings.local_workers == 1
        if settings.timeout or not self._serial:
            _ = self._packed
        self._profile = load_profile(settings.cluster) if settings.cluster else None
        if self._profile:
            Queue(folder, self._profile.scheduler).check()

    @functools.cached_property
    def _packed(self) -> Program:
        return pack(self.experiment, self.survey.marks)

    def near(self, edited: bool) -> Pool:
        """One worker on this machine, for a few replications that have succeeded before, unless `edited` since."""
        return self._one_worker(isolated=self._remote or (edited and not self._serial))

    def start(self, may_crash: bool) -> Pool:
        """The run's workers. Dask takes over a second to import, so that waits until they are starting."""
        settings = self.settings
        if self._serial:
            return self._one_worker(isolated=may_crash)
        if self._profile:
            from mcstudy.engine.backends.batch.workers import BatchPool

            return BatchPool(self._profile, self._folder, self._packed, settings.timeout)
        guards = [Guard(self._packed, settings.timeout) for _ in range(0 if self._remote else settings.local_workers)]
        for guard in guards:
            guard.launch()
        release_memory()  # That of earlier runs and tables.
        from mcstudy.engine.backends import dask

        if settings.scheduler:
            return dask.remote_pool(settings.scheduler, self._packed, settings.timeout)
        return dask.local_pool(guards, self._packed, settings.timeout)

    def _one_worker(self, isolated: bool) -> Pool:
        if isolated or self.settings.timeout:
            return SerialPool(Guard(self._packed, self.settings.timeout))
        return SerialPool(Runner(self.experiment, self.survey))
