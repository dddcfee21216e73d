"""Faults to inject: the plan that users write, and what it does to frames."""
