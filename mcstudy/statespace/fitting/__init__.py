"""Maximum likelihood for a model that a function builds: trace it, compile its filter, and search from the data."""
