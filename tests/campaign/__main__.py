"""python -m tests.campaign --seeds 10000"""

import argparse
import logging
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from threadpoolctl import threadpool_limits

from tests.campaign.judge import run_and_judge
from tests.campaign.scenario import draw
from tests.campaign.sites import draw_sites, run_sites_and_judge


def is_about_sites(seed):
    return seed % 5 == 4


def attempt(seed):
    scenario = (draw_sites if is_about_sites(seed) else draw)(seed)
    try:
        if is_about_sites(seed):
            statuses = run_sites_and_judge(scenario)
        else:
            statuses = set(run_and_judge(scenario).values())
    except Exception as error:
        print(f"VIOLATION: {error!r}\n{scenario}\nreplay: {replay_line(seed)}", flush=True)
        statuses = {"violation"}
    if is_about_sites(seed):
        return "auto on changing sites", statuses
    return (
        f"{scenario.job.method} on {scenario.partition}{', masked' * scenario.job.masked}",
        statuses,
    )


def replay_line(seed):
    return f"uv run python -m tests.campaign --first {seed} --seeds 1 --verbose"


def prepare(verbose):
    threadpool_limits(1)
    level = logging.DEBUG if verbose else logging.CRITICAL
    logging.basicConfig(level=level, format="%(node)s: %(message)s")
    logging.getLogger("asyncio").setLevel(logging.CRITICAL)


def main():
    parser = argparse.ArgumentParser(description=sys.modules[__package__].__doc__)
    parser.add_argument("--seeds", type=int, default=1000, help="how many")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--verbose", action="store_true", help="show the nodes' logs")
    options = parser.parse_args()
    methods, statuses = Counter(), Counter()
    seeds = range(options.first, options.first + options.seeds)
    with ProcessPoolExecutor(
        options.workers, initializer=prepare, initargs=[options.verbose]
    ) as pool:
        for done, (method, seen) in enumerate(pool.map(attempt, seeds, chunksize=10), 1):
            methods[method] += 1
            statuses.update(seen)
            if done % 1000 == 0:
                print(f"{done} seeds", file=sys.stderr, flush=True)
    print("runs by method:", dict(methods))
    print("runs in which some node ended as:", dict(statuses))
    print(f"{len(seeds)} seeds, {statuses['violation']} violations")
    sys.exit(bool(statuses["violation"]))


if __name__ == "__main__":
    main()
