"""How many bits each sum keeps. Exact correlations correct whatever rounding did elsewhere."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

from dsrnode.collectives.rounding import EXACT
from dsrnode.methods.auto import tuning


class Scope(IntEnum):
    """Which correlations are wanted, and how exactly."""

    SET = 0  # those of the working set
    ROUGH = 1  # all, well enough to choose columns by
    BOUNDED = 2  # all: those of the set exactly, the others with a bound on their error
    EXACT = 3


class InnerPrecision(NamedTuple):
    """How far one inner solve can be trusted."""

    is_rounded: bool
    shrinks_to: float  # the factor by which it can shrink a residual
    foretells_to: float  # the share of a squared residual below which it cannot foretell the rest


ROUNDED_INNER = InnerPrecision(True, tuning.ROUNDED_SHRINKS_TO, tuning.ROUNDED_FORETELLS_TO)
EXACT_INNER = InnerPrecision(False, tuning.EXACT_SHRINKS_TO, tuning.EXACT_FORETELLS_TO)


class RoundingPolicy:
    def __init__(self, saves_bytes: bool, is_alone: bool) -> None:
        self.saves_bytes = saves_bytes
        self.is_alone = is_alone  # one node sends nothing, so rounding would only cost
        self.serves_runs = False  # whose solutions get no correction from later passes
        self._needs_exact_products = False

    def require_exact_products(self) -> None:
        self._needs_exact_products = True

    def product_bits(self, length: int) -> int:
        """For an inner solver's product, of which a node sends `length` numbers."""
        pays = self.saves_bytes or length > tuning.LONG_PRODUCT
        is_allowed = not (self.is_alone or self._needs_exact_products)
        return tuning.FINE_BITS if pays and is_allowed else EXACT

    def gram_bits(self, is_ill_conditioned: bool) -> int:
        if is_ill_conditioned or self.is_alone:
            return EXACT
        return tuning.RUN_GRAM_BITS if self.serves_runs else tuning.FINE_BITS

    def correlation_bits(self, scope: Scope, columns: int, passes: int) -> int:
        if scope in (Scope.SET, Scope.EXACT) or self.is_alone:
            return EXACT
        if self.saves_bytes and self.serves_runs:  # with fewer, a run would often be sent again
            return tuning.FINE_BITS
        if self.saves_bytes:
            is_early = scope == Scope.ROUGH and passes < tuning.COARSE_PASSES
            return tuning.COARSE_BITS if is_early else tuning.MEDIUM_BITS
        return tuning.FINE_BITS if columns > tuning.FEW_COLUMNS else EXACT
