"""Vectors that travel with fewer bits, and what that does to their sum."""

from __future__ import annotations

import enum
import math
import zlib
from typing import Any, Self

import numpy as np

from dsrnode.link.codec import Encodable, MalformedError
from dsrnode.problems.arrays import Array

EXACT = 0  # as a number of bits to keep of each real number; the others are 2 to 32
_HEADERLESS = -15  # zlib's window size for deflate without a header or checksum
_SMALLEST_ROUNDED = 1e-290  # below this the unit would underflow, so the vector travels exactly
# Each part of an entry moves by up to half a unit, and a complex entry so by √½ units. Proofs rest
# on this bound.
_WORST_MOVE = 0.71


class Errors(enum.Enum):
    """How the nodes' rounding errors are added up."""

    IGNORED = enum.auto()  # nothing rests on them, so they are not sent
    TYPICAL = enum.auto()  # as independent errors, which partly cancel
    WORST = enum.auto()  # a bound, which a proof may use


class Rounded(Encodable):
    """A vector that is sent as whole multiples of one unit, with `bits` bits each.

    One that has arrived is still packed, and is passed on with the same bits. `values` reads it.
    """

    def __init__(
        self, vector: Array, bits: int, errors: Errors = Errors.IGNORED, error: float = 0.0
    ) -> None:
        assert bits == EXACT or 2 <= bits <= 32
        self.error = error  # of any entry, from the roundings on its way here
        self._vector, self._bits, self._errors = vector, bits, errors
        self._unit = 0.0  # if not 0, `_vector` holds packed multiples of it

    def __add__(self, arrived: Rounded) -> Rounded:
        term, moved = arrived.values(like=self.total), _WORST_MOVE * arrived._unit
        error = 0.0
        if self._errors is Errors.WORST:
            error = self.error + arrived.error + moved
        elif self._errors is Errors.TYPICAL:
            error = math.hypot(self.error, arrived.error, moved)
        return Rounded(self._vector + term, self._bits, self._errors, error)

    def summed_to(self, total: Array, unit: float, nodes: int) -> Rounded:
        """With the total of so many nodes, each of which cut less than a `unit` off each part.

        The error is never less than `bits` imply, since a node may have computed to no more.
        """
        error = 0.0
        if self._errors is not Errors.IGNORED and self._bits != EXACT:
            cuts = nodes if self._errors is Errors.WORST else math.sqrt(nodes)
            own_unit = float(np.abs(total).max(initial=0.0)) / 2 ** (self._bits - 1)
            error = _WORST_MOVE * max(2 * unit * cuts, own_unit)
        return Rounded(total, self._bits, self._errors, error)

    @property
    def bits(self) -> int:
        return self._bits

    @property
    def size(self) -> int:
        return self._vector.size

    @property
    def total(self) -> Array:
        """The sum so far, at a node that has added to it."""
        assert not self._unit
        return self._vector

    def as_sent(self) -> Rounded:
        """What the receivers will hold, for a sender that must go on with the same bits."""
        return Rounded.from_wire(self.to_wire())

    def values(self, like: Array) -> Array:
        """The vector, which must have the shape of `like`, and be complex if that is."""
        vector = self._vector
        if self._unit:
            return _unpack(vector, self._unit, like)
        if not vector.size:
            return np.zeros_like(like)
        if vector.shape != like.shape:
            raise MalformedError("a rounded vector of the wrong length")
        return vector

    def to_wire(self) -> list[Any]:
        vector, unit = (self._vector, self._unit) if self._unit else _pack(self._vector, self._bits)
        if self.error:
            return [vector, unit, float(self.error)]
        return [vector, unit] if unit else [vector]

    @classmethod
    def from_wire(cls, value: Any) -> Self:
        match value:
            case [np.ndarray() as vector]:
                unit = error = 0.0
            case [np.ndarray() as vector, float(unit)]:
                error = 0.0
            case [np.ndarray() as vector, float(unit), float(error)]:
                pass
            case _:
                raise ValueError("not a rounded vector")
        if not (0 <= unit < math.inf and error >= 0):
            raise ValueError("a rounded vector with an impossible unit or error")
        if unit and vector.dtype not in (np.uint8, np.int16, np.int32):
            raise ValueError("a rounded vector whose multiples are not packed")
        arrived = cls(vector, EXACT, error=error)
        arrived._unit = unit
        return arrived


def _in_doubles(vector: Array) -> type[np.complex128 | np.float64]:
    return np.complex128 if np.iscomplexobj(vector) else np.float64


def _pack(vector: Array, bits: int) -> tuple[Array, float]:
    """The multiples and their unit; or else the vector and 0. Zeros become an empty vector."""
    if bits == EXACT:
        return vector, 0.0
    parts = np.ascontiguousarray(vector, _in_doubles(vector)).view(np.float64)
    largest = max(parts.max(initial=0.0), -parts.min(initial=0.0))
    if not _SMALLEST_ROUNDED < largest < np.inf:
        return vector[:0] if largest == 0 else vector, 0.0
    unit = float(largest) / (2 ** (bits - 1) - 1)
    scaled = parts * (1 / unit)
    kind = np.int8 if bits <= 8 else np.int16 if bits <= 16 else np.int32
    multiples = np.rint(scaled, out=scaled).astype(kind)
    if bits <= 8:  # small multiples are the common ones, and get the short codes
        coder = zlib.compressobj(wbits=_HEADERLESS, strategy=zlib.Z_HUFFMAN_ONLY)
        multiples = np.frombuffer(coder.compress(multiples.data) + coder.flush(), np.uint8)
    return multiples, unit


def _unpack(multiples: Array, unit: float, like: Array) -> Array:
    parts = like.size * (2 if np.iscomplexobj(like) else 1)
    if multiples.dtype == np.uint8:
        multiples = _inflated(multiples, most=parts)
    if multiples.size != parts:
        raise MalformedError("a rounded vector of the wrong length")
    vector: Array = unit * multiples.ravel()
    return vector.view(_in_doubles(like)).reshape(like.shape)


def _inflated(coded: Array, most: int) -> Array:
    """Stops soon after `most` multiples, however many the bytes stand for."""
    decoder = zlib.decompressobj(_HEADERLESS)
    try:
        multiples = decoder.decompress(coded.tobytes(), most + 1)
    except zlib.error as error:
        raise MalformedError(f"a corrupt rounded vector: {error}") from None
    if not decoder.eof:
        raise MalformedError("a rounded vector of the wrong length")
    return np.frombuffer(multiples, np.int8)
