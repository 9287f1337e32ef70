"""The driver's checks. Those that run beside the user's code are in `worker.audit`.

`resuming` decides which stored results a run may reuse, from the `changes` in its fingerprints and by `recomputing`
a few replications. `notices` tells of designs that may not be what the user meant, and `prospects` stops a
run that cannot succeed.
"""
