"""A node as a process: its files, signals, logs and metrics, and its clients."""
