"""From a cube to numbers: measures with their Monte Carlo errors, and comparison with published values."""
