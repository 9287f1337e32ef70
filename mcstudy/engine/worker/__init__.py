"""What runs beside the user's code.

`replications` computes a block. It keys each function's random streams by the seed, makes the `calls`, and turns what
they return into `results` and `failures`. On a worker this happens in a child process (`isolation`), which gets the
user's code by `shipping`.
"""
