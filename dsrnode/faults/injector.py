"""What a plan's faults do to each frame."""

from __future__ import annotations

import random

from dsrnode.faults.plan import NODE_FAULTS, Fault


class FaultInjector:
    """The faults that act on frames."""

    def __init__(self, faults: list[Fault], randomness: random.Random) -> None:
        self.faults = [fault for fault in faults if fault.kind not in NODE_FAULTS]
        self._randomness = randomness

    def delays(self, sender: str, receiver: str, now: float) -> list[float]:
        """The extra delay of each copy of a frame that arrives: none if it is lost."""
        delays, draw = [0.0], self._randomness.random
        for fault in self.faults:
            is_active = fault.start_s <= now < fault.end_s and fault.hits(sender, receiver)
            if not is_active or draw() >= fault.probability:
                continue
            if fault.kind == "duplicate":
                delays.append(delays[0])
            elif fault.kind == "delay":
                delays = [delay + fault.seconds for delay in delays]
            elif fault.kind == "reorder":
                delays = [delay + fault.seconds * draw() for delay in delays]
            else:
                return []
        return delays
