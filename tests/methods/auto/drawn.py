"""Problems drawn with every awkward trait and model option at once."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

STORAGE = {
    "rows first": np.ascontiguousarray,
    "columns first": np.asfortranarray,
    "single": lambda A: A.astype(np.complex64 if np.iscomplexobj(A) else np.float32),
    "csr": sparse.csr_array,
    "csc": sparse.csc_array,
    "operator": aslinearoperator,
}


@dataclass(frozen=True)
class Recipe:
    seed: int
    shape: tuple[int, int]
    density: float
    is_complex: bool
    offset: float  # of some columns, in their own deviations
    side_offset: float
    decades: int  # columns differ in scale by up to twice as many
    unit: float  # of all of A
    oddities: tuple[str, ...]
    storage: str
    is_large: bool  # whether to treat A as too large to write out
    partition: str
    topology: str
    optimize: str
    problem: str
    strength: float  # λ or σ, as a share of the largest that makes sense
    options: tuple[str, ...]

    def has(self, option):
        return option in self.options


def _allowed(recipe):
    """The recipe's options, less those that docs/models.md refuses."""
    options = set(recipe["options"])
    if recipe["problem"] != "lasso":
        options -= {"l1_ratio", "path", "cv", "no penalty"}
    if recipe["problem"] == "ksparse":
        options -= {"weights", "free"}
    else:
        options -= {"loss"}
    if recipe["is_complex"]:
        options -= {"nonnegative", "loss"}
    if recipe["partition"] == "columns" or options & {"nonnegative", "standardize"}:
        options -= {"basis"}
    if recipe["storage"] == "operator" and recipe["is_large"]:
        options -= {"standardize"}
    if options & {"path", "cv"}:
        options -= {"sides", "no penalty"}
    return Recipe(**{**recipe, "options": tuple(sorted(options))})


def _some(odds):
    """Each name with its own odds, of one in so many."""
    flags = {name: st.sampled_from([False] * (n - 1) + [True]) for name, n in odds.items()}
    return st.fixed_dictionaries(flags).map(lambda has: tuple(n for n in has if has[n]))


recipes = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 2**16),
        "shape": st.sampled_from([(30, 8), (16, 32), (12, 12), (60, 20)]),
        "density": st.sampled_from([1.0, 0.4]),
        "is_complex": st.sampled_from([False] * 5 + [True]),
        "offset": st.sampled_from([0.0, 3.0, 1e3, 1e7, 1e11]),
        "side_offset": st.sampled_from([0.0, 3.0, 1e8]),
        "decades": st.sampled_from([0, 1, 3]),
        "unit": st.sampled_from([1.0, 1e-6, 1e6]),
        "oddities": _some({"twin": 3, "constant": 3, "zero": 4, "dummies": 4, "step": 4}),
        "storage": st.sampled_from(list(STORAGE)),
        "is_large": st.booleans(),
        "partition": st.sampled_from(["rows", "columns"]),
        "topology": st.sampled_from(["path:1", "path:2", "ring:3", "star:4"]),
        "optimize": st.sampled_from(["time", "time", "bytes"]),
        "problem": st.sampled_from(["lasso", "lasso", "bp", "bpdn", "ksparse"]),
        "strength": st.sampled_from([0.3, 0.02]),
        "options": _some(
            {"intercept": 2, "standardize": 3, "nonnegative": 5, "weights": 4, "free": 6}
            | {"l1_ratio": 4, "path": 6, "cv": 6, "basis": 6, "sides": 8, "warm_start": 6}
            | {"no penalty": 10, "loss": 4}
        ),
    }
).map(_allowed)


def matrix(recipe, rng):
    """A, in double precision, with the very numbers that its storage holds."""
    rows, columns = recipe.shape
    A = rng.standard_normal(recipe.shape)
    if recipe.is_complex:
        A = A + 1j * rng.standard_normal(recipe.shape)
    A *= rng.random(recipe.shape) < recipe.density
    if "dummies" in recipe.oddities:
        A[:, 4] = rng.random(rows) < 0.5
        A[:, 5] = 1 - A[:, 4]
    if "step" in recipe.oddities:  # constant once the first fold is held out
        A[:, 6] = 0.7 + (np.arange(rows) < 3)
    A[:, [0, 6, 7]] += recipe.offset
    A *= recipe.unit * 10.0 ** rng.uniform(-recipe.decades, recipe.decades, columns)
    if "twin" in recipe.oddities:
        A[:, 1] = -A[:, 0]
    if "constant" in recipe.oddities:
        A[:, 2] = 0.1 * recipe.unit * (1 + recipe.offset)
    if "zero" in recipe.oddities:
        A[:, 3] = 0
    return STORAGE["single"](A).astype(A.dtype) if recipe.storage == "single" else A
