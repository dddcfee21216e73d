"""What the sites agreed on in preparing a job. A result holds it as `details.preparation`."""

from __future__ import annotations

from typing import Any

import msgspec

RECIPE_FORMAT = 1


class Category(msgspec.Struct, frozen=True):
    column: str
    levels: list[str]
    has_reference: bool  # whether the first level has no dummy column, and so is the baseline
    shares: list[float] | None = None  # of each level; they stand in for a missing one

    @property
    def dummies(self) -> list[str]:
        return [f"{self.column}={level}" for level in self.levels[self.has_reference :]]


class Recipe(msgspec.Struct, frozen=True):
    format: int = RECIPE_FORMAT
    categories: list[Category] = []
    means: dict[str, float] = {}  # of each column of numbers, if missing values are filled in
    missing_codes: dict[str, list[str]] = {}
    unpenalized: list[str] = []
    excluded: list[str] = []
    row_weights: str | None = None
    offset: str | None = None
    # For each column that has any: the values that were filled in, over all sites.
    filled: dict[str, int] = {}
    # The same for the rows whose level was too rare to be named, and so counted as missing.
    unnamed: dict[str, int] = {}
    # The missing codes that are words, of each column that holds only numbers at every site.
    unmatched_codes: dict[str, list[str]] = {}

    def joined(self, other: Recipe) -> Recipe:
        """With columns split, that of two sites' columns."""
        return Recipe(
            categories=self.categories + other.categories,
            means=self.means | other.means,
            missing_codes=self.missing_codes | other.missing_codes,
            unpenalized=self.unpenalized + other.unpenalized,
            excluded=self.excluded + other.excluded,
            row_weights=self.row_weights or other.row_weights,
            offset=self.offset or other.offset,
            filled=self.filled | other.filled,
            unnamed=self.unnamed | other.unnamed,
            unmatched_codes=self.unmatched_codes | other.unmatched_codes,
        )

    def inputs_of(self, columns: list[str]) -> list[str]:
        """The table's columns that give these of the prepared matrix, in their order."""
        sources = {name: each.column for each in self.categories for name in each.dummies}
        return list(dict.fromkeys(sources.get(name, name) for name in columns))

    def to_plain(self) -> dict[str, Any]:
        plain: dict[str, Any] = msgspec.to_builtins(self)
        return plain
