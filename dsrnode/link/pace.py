"""How large a link's chunks may be. Only a whole frame is a sign of life, so slow wires need
small chunks; each frame has its cost, so fast wires need large ones."""

from __future__ import annotations

from dsrnode import limits


class Pace:
    """A chunk holds no more than the wire has been seen to carry in `chunk_s`."""

    def __init__(self, chunk_s: float) -> None:
        self._chunk_s = chunk_s
        self._carried_bytes = 0

    def observe(self, acknowledged_bytes: int, elapsed_s: float) -> None:
        """That many bytes were sent, and then acknowledged, within `elapsed_s`."""
        if elapsed_s <= self._chunk_s:
            # No scaling up: a shaped wire lets a short burst through at full speed.
            self._carried_bytes = max(self._carried_bytes, acknowledged_bytes)
        else:
            self._carried_bytes = int(acknowledged_bytes * self._chunk_s / elapsed_s)

    def chunk_bytes(self, previous_bytes: int) -> int:
        """The size of the chunk after one of `previous_bytes`, which is 0 for a message's first."""
        largest = limits.CHUNK_BYTES if announces_large(previous_bytes) else limits.LEAD_CHUNK_BYTES
        return max(limits.SMALLEST_CHUNK_BYTES, min(self._carried_bytes, largest))


def announces_large(chunk_bytes: int) -> bool:
    """Whether the message's next chunk may be one that a wire, slowing down, takes long over."""
    return chunk_bytes >= limits.LEAD_CHUNK_BYTES
