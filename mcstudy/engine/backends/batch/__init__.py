"""Batch clusters: profiles, job scripts from dask-jobqueue, worker jobs, and the driver as a job."""
