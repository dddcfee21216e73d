"""Untidy tables at simulated sites, and what pandas makes of them."""

import asyncio
import dataclasses

import numpy as np
import pandas as pd

from dsrnode.data.leeway import Leeway
from dsrnode.data.load import dataset_from_arrays
from dsrnode.simulation.world import World
from dsrnode.topology import parse_topology
from tests.support.inject import virtually
from tests.support.masked import Sites

RAW = Leeway(gaps=True, gaps_in_arrays=True, any_text=True)
WARDS = ["Heart", "Lung", "none", "Skin"]


def patients(rows, seed, gaps=0.1):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": random.normal(55, 9, rows).round(),
            "ward": np.resize(WARDS, rows)[random.permutation(rows)].astype(object),
            "chol": random.normal(240, 40, rows).round(1),
            "stage": np.resize([1.0, 2.0, 10.0], rows)[random.permutation(rows)],
            "days": random.integers(1, 5, rows).astype(float),
        }
    )
    frame["score"] = frame.age / 9 + 2 * (frame.ward == "Lung") + random.normal(size=rows)
    for name in ("ward", "chol", "stage"):
        frame.loc[random.random(rows) < gaps, name] = None
    return frame


class Clinics(Sites):
    """Each site has its own table, with the target `score`."""

    def __init__(self, tables, policies=(), audit_in=None):
        self.policies, self._audit_in, self._payloads, self.keys = dict(policies), audit_in, [], {}
        shares = [
            dataset_from_arrays(table.drop(columns="score"), table.score, RAW).share("rows", None)
            for table in tables
        ]
        graph = parse_topology(f"path:{len(tables)}")
        World.__init__(self, graph, shares, None, on_message=self._note)


@dataclasses.dataclass
class Run:
    result: object
    sites: Clinics
    at_each: dict  # the result that each site holds


def run(tables, policies=(), *, at="n0", audit_in=None, **options):
    async def main():
        sites = Clinics(tables, policies, audit_in)
        outcome = await sites.submit(at, **options)
        await asyncio.sleep(1)
        at_each = {name: node.history.last_result for name, node in sites.nodes.items()}
        sites.close()
        return Run(outcome, sites, at_each)

    return virtually(main())


def by_pandas(table, categorical=("ward", "stage"), *, drop_first=False):
    """The matrix with dummies, in which each missing value is its column's mean."""
    parts = []
    for name, column in table.drop(columns="score").items():
        if name in categorical:
            dummies = pd.get_dummies(column, dtype=float).mask(column.isna())
            dummies = dummies[sorted(dummies, key=lambda at: at.lower() if name == "ward" else at)]
            dummies.columns = [f"{name}={at if name == 'ward' else int(at)}" for at in dummies]
            column = dummies.iloc[:, int(drop_first) :]
        parts.append(column)
    matrix = pd.concat(parts, axis=1)
    return matrix.fillna(matrix.mean())
