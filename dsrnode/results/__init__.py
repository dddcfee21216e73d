"""Results once a job has ended: one from many nodes', and their files."""
