"""Running replications: planning blocks, computing them on workers, and starting clusters."""
