"""The table of what leaves a node, from the classes that declare it.

`python -m tests.support.declarations` writes it into docs/privacy.md.
"""

import importlib
import inspect
import pkgutil
from pathlib import Path
from typing import get_args, get_type_hints

import dsrnode
from dsrnode.collectives.aggregate import Latest, Term
from dsrnode.collectives.rounding import Rounded
from dsrnode.link.messages import Message, Record

PAGE = Path(__file__).parents[2] / "docs" / "privacy.md"
MARK = "<!-- From here on this page is written by: python -m tests.support.declarations -->\n"
# The first whose module matches takes a message.
SECTIONS = {
    "dsrnode.daemon": "Between a node and its owner's commands",
    "dsrnode.verification": "The final check",
    "dsrnode.methods.auto.operators.rows": "`auto` with rows split",
    "dsrnode.methods.auto.operators.columns": "`auto` with columns split",
    "dsrnode.methods.auto.solvers": "`auto`'s solvers, with columns split unless they end a solve",
    "dsrnode.methods.auto": "`auto`'s models",
    "dsrnode.methods.papers.consensus": "The methods that keep copies of x",
    "dsrnode.collectives.colouring": "The methods that keep copies of x",
    "dsrnode.collectives.graph_facts": "The methods that keep copies of x",
    "dsrnode.collectives.stop_signals": "The methods that keep copies of x",
    "dsrnode.methods.papers.thresholding": "`diht` and `cbdiht`",
    "dsrnode.collectives.top_k": "`diht` and `cbdiht`",
    "dsrnode.methods.papers.columns": "The papers' methods for columns",
    "dsrnode.methods": "Several of the methods",
    "dsrnode.collectives.diffusion": "Several of the methods",
    "dsrnode": "Every job",
}


def declared_messages():
    for module in pkgutil.walk_packages(dsrnode.__path__, "dsrnode."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    kinds = set(_subclasses(Message)) - {Term, Latest}
    own = [kind for kind in kinds if kind.__module__.startswith("dsrnode.")]
    return sorted(own, key=lambda kind: (kind.__module__, kind.__name__))


def meaning(kind):
    return " ".join(inspect.cleandoc(kind.__doc__ or "").partition("\n\n")[0].split())


def tables():
    rows = {title: [] for title in reversed(SECTIONS.values())}
    for kind in declared_messages():
        title = next(
            title for start, title in SECTIONS.items() if kind.__module__.startswith(start)
        )
        route = "merged up the tree" if issubclass(kind, Term) else "as it is"
        how = route + (", may be rounded" if _holds_rounded(kind) else "")
        rows[title].append(
            f"| `{kind.__name__}` | {meaning(kind).replace('|', '&#124;')} | {how} |\n"
        )
    head = "| Message | What it holds | Sent |\n|---|---|---|\n"
    return "".join(
        f"\n### {title}\n\n{head}{''.join(some)}" for title, some in rows.items() if some
    )


def _subclasses(kind):
    for child in kind.__subclasses__():
        yield child
        yield from _subclasses(child)


def _holds_rounded(hint):
    if isinstance(hint, type) and issubclass(hint, Record):
        return any(map(_holds_rounded, get_type_hints(hint).values()))
    return hint is Rounded or any(map(_holds_rounded, get_args(hint)))


if __name__ == "__main__":
    prose = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    PAGE.write_text(prose + MARK + tables(), encoding="utf-8")
