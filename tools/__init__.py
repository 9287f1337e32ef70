"""Scripts that generate the reference, the record of the public API, and results/."""
