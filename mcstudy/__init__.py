"""Monte Carlo studies: write one replication, get the table."""
