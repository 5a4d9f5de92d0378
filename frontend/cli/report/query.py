"""The page for one query: what was asked, its verdict, its counterexample, and last how the search went."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ...api.bundles import query_of
from ...solver.base.errors import BadInput
from ...solver.queries.parsing import parse_sample
from ...solver.queries.query import Query
from ...solver.queries.verdict import Verdict
from ...store import Store
from ...thunks.bundle import Bundle
from ...thunks.force import cached
from ..output import vacuity
from ..terminal import percent
from .asked import REAL_ARITHMETIC, REPLAYED, opening
from .counterexample import counterexample
from .markup import duration, figures, page, section, tag
from .printed import Printed
from .question import facts_of
from .steps import Step, read_steps
from .timeline import elapsed, lanes_of, timeline
from .tree import tree

_PROMISES = {
    "unsat": REAL_ARITHMETIC,
    "sat": f"{REPLAYED} It shows that one input fails, and not how many do.",
}


def query_page(name: str, store: Store, bundle: Bundle, printed: Printed | None) -> str:
    query, printed = query_of(bundle, name), printed or Printed()
    known = cached(store, root := replace(bundle.root, function="query"))  # also for a proof's address
    verdict = Verdict(**known.value.data) if known and known.value else None
    if verdict and verdict.result == printed.result:  # a comparison knows better whether it is vacuous
        verdict = replace(verdict, vacuous=printed.vacuous, warnings=())
    steps = read_steps(store, root)
    word, headline, meaning = _in_plain_words(verdict, steps)
    colour = "other" if verdict is None else "unknown" if verdict.vacuous else verdict.result
    header = opening(
        name,
        colour,
        [tag("h1", tag("span", word, class_="badge"), headline), tag("p", meaning)],
        {**printed.question, **facts_of(query, printed.names), **({} if verdict else printed.standing)},
        list(dict.fromkeys([*(verdict.warnings if verdict else _early_warnings(query)), *printed.warnings])),
        _PROMISES.get(colour, "Nothing: the property may or may not hold for the inputs that were meant."),
    )
    parts = [header]
    if verdict and verdict.result == "sat":
        parts.append(counterexample(verdict, parse_sample(query, verdict.inputs)))
    if lanes := lanes_of(steps):
        totals = {
            "elapsed": duration(elapsed(lanes)),
            "of work in all": duration(sum(step.seconds for step in steps)),
            "steps finished": f"{sum(map(len, lanes.values())):,}",
            "splits": f"{sum(step.outcome == 'split' for step in steps):,}",
        }
        address = f"Nothing from here on bears on the answer. The query's address is {root.address}."
        parts += [section("How the search went", address, figures(totals)), tree(steps), timeline(lanes)]
    return page(f"{name}: {word}{', but vacuous' if verdict and verdict.vacuous else ''}", *parts)


def _early_warnings(query: Query) -> Sequence[str]:
    try:
        return parse_sample(query).warnings
    except BadInput as error:
        return [str(error)]


def _in_plain_words(verdict: Verdict | None, steps: Sequence[Step]) -> tuple[str, str, str]:
    if verdict is None:
        if not steps[0].finished:
            return "not run", "There are no results yet", "This store has none. Run `ggvnn force` first."
        closed = sum(step.share for step in steps if step.outcome == "unsat")
        progress = f"About {percent(closed)} of it is closed. Run it again to go on from here."
        return "unfinished", "The search has not ended", progress
    if verdict.vacuous:
        return verdict.result, "The proof is vacuous", vacuity(verdict.vacuous)
    headline, meaning = {
        "unsat": ("The property holds", "No input in the region gives a forbidden output."),
        "sat": ("The property is violated", "An input in the region gives a forbidden output."),
        "unknown": (
            "The property is undecided",
            f"It was neither proved nor refuted: {verdict.reason.removesuffix('.')}.",
        ),
    }[verdict.result]
    return verdict.result, headline, meaning
