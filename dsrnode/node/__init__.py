"""A node's life, on any network: its queue, the roll call, its data, jobs and checkpoints."""
