"""The table of what leaves a node, from the classes that declare it.

`python -m tests.support.declarations` writes it into docs/privacy.md.
"""

from pathlib import Path
from typing import get_args, get_type_hints

from dsrnode.collectives.aggregate import Term, summed_fields
from dsrnode.collectives.rounding import Rounded
from dsrnode.daemon import messages as between_owner_and_node
from dsrnode.link.messages import Message, Record
from dsrnode.node.declarations import meaning, messages_between_nodes, subclasses

PAGE = Path(__file__).parents[2] / "docs" / "privacy.md"
MARK = "<!-- From here on this page is written by: python -m tests.support.declarations -->\n"
# The first whose module matches takes a message.
SECTIONS = {
    "dsrnode.daemon": "Between a node and its owner's commands",
    "dsrnode.verification": "The final check",
    "dsrnode.collectives.masked": "Masked jobs",
    "dsrnode.node.running.masked_pooling": "Masked jobs",
    "dsrnode.node.preparing": "Preparing and describing tables",
    "dsrnode.node.tracking": "Standing jobs",
    "dsrnode.methods.auto.tracking": "Standing jobs",
    "dsrnode.methods.auto.glm": "`auto` with a loss, row weights, an offset or site effects",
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


# What a masked job runs. The other modules' terms are sent only by jobs without masks.
MASKED_MODULES = (
    "dsrnode.methods.auto.glm",
    "dsrnode.methods.auto.model",
    "dsrnode.methods.auto.operators.rows",
    "dsrnode.methods.auto.tracking",
    "dsrnode.node.preparing",
    "dsrnode.node.running.masked_pooling",
    "dsrnode.verification",
)
COLUMNS_ONLY = ("HeldOutPredictions", "CheckedImages", "CheckedColumns", "PenaltyTerms")
COLUMNS_ONLY += ("InterceptTerms", "StepImage", "FinalImage", "SpanProducts", "BlockVariances")


def declared_messages():
    module = between_owner_and_node.__name__
    local = [kind for kind in subclasses(Message) if kind.__module__ == module]
    return [*messages_between_nodes(), *sorted(local, key=lambda kind: kind.__name__)]


def may_be_masked(kind):
    is_used = kind.__module__.startswith(MASKED_MODULES) and kind.__name__ not in COLUMNS_ONLY
    return is_used and issubclass(kind, Term) and not kind.holds_no_data and summed_fields(kind)


def tables():
    rows = {title: [] for title in reversed(SECTIONS.values())}
    for kind in declared_messages():
        title = next(
            title for start, title in SECTIONS.items() if kind.__module__.startswith(start)
        )
        route = "merged up the tree" if issubclass(kind, Term) else "as it is"
        how = route + (", may be rounded" if _holds_rounded(kind) else "")
        how += ", masked in a masked job" if may_be_masked(kind) else ""
        rows[title].append(
            f"| `{kind.__name__}` | {meaning(kind).replace('|', '&#124;')} | {how} |\n"
        )
    head = "| Message | What it holds | Sent |\n|---|---|---|\n"
    return "".join(
        f"\n### {title}\n\n{head}{''.join(some)}" for title, some in rows.items() if some
    )


def _holds_rounded(hint, within=()):
    is_record = isinstance(hint, type) and issubclass(hint, Record)
    parts = get_type_hints(hint).values() if is_record else get_args(hint)
    return hint is Rounded or any(
        _holds_rounded(part, (*within, hint)) for part in parts if part not in within
    )


if __name__ == "__main__":
    prose = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    PAGE.write_text(prose + MARK + tables(), encoding="utf-8")
