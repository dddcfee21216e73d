"""Speed, traffic and memory against peers: python -m benchmarks.performance [SECTION ...]"""

from __future__ import annotations

import argparse
import importlib
import tempfile
from pathlib import Path

from benchmarks.report import chosen, use_native_blas

SECTIONS = (
    "bp",
    "lasso",
    "sparse",
    "hard",
    "traffic",
    "scale",
    "simulated",
    "large",
    "masked",
    "tracking",
    "structured",
    "real",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="alternating runs of each side")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep generated problems here")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, once, and no plots")
    real = parser.add_argument_group("for the section real")
    real.add_argument(
        "--only", action="append", default=[], metavar="NAME", help="run this row; may be repeated"
    )
    real.add_argument(
        "--limit", type=float, default=300, metavar="SECONDS", help="for each run (default 300)"
    )
    real.add_argument("--data", type=Path, metavar="DIR", help="the folder that has golub.npz")
    names, options = chosen(parser, SECTIONS)
    use_native_blas()
    from benchmarks.speed.bench import Bench

    if options.only:
        from benchmarks.speed.real import ROWS

        if list(names) != ["real"] or not set(options.only) <= set(ROWS):
            parser.error(f"--only takes the section real, and one of {', '.join(ROWS)}.")
    if options.keep:
        options.keep.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="dsrnode-benchmark-") as scratch:
        bench = Bench(
            directory=options.keep or Path(scratch),
            repeats=1 if options.quick else options.repeats,
            quick=options.quick,
            only=options.only,
            limit_s=options.limit,
            data=options.data,
        )
        for name in names:
            module = importlib.import_module(f"benchmarks.speed.{name}")
            busy_before, stolen_before = _processor_ticks()
            print(f"## {module.__doc__}\n\n{module.run(bench)}\n", flush=True)
            busy, stolen = _processor_ticks()
            if (share := (stolen - stolen_before) / max(1, busy - busy_before)) >= 0.005:
                print(f"The virtual machine's host took {share:.0%} of the processor time.\n")


def _processor_ticks() -> tuple[int, int]:
    """Time that was wanted, and how much of it a host withheld. That slows waking nodes most."""
    if not (stat := Path("/proc/stat")).exists():
        return 0, 0
    user, nice, system, _, _, hard, soft, stolen = map(int, stat.read_text().split()[1:9])
    return user + nice + system + hard + soft + stolen, stolen


if __name__ == "__main__":
    main()
