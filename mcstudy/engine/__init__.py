"""Running an experiment. The files at this level run in the driver: the process that holds the run folder.

    settings -> session -> driver -> planning -> backends/ -> worker/ -> driver -> finishing -> cube.nc

`session` joins the experiment to its `settings`. `driver` asks `planning` for blocks of replications, hands them to
one of the `backends`, and stores what comes back. `worker` is all that runs beside the user's code. `checks` decide
whether stored results may be reused, and what the user must be told.
"""
