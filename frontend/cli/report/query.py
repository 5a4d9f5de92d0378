"""The page for one query: its verdict, its counterexample, and how the search went."""

from __future__ import annotations

from collections.abc import Sequence

from ...api.bundles import query_of
from ...solver.queries.parsing import parse_sample
from ...solver.queries.verdict import Verdict
from ...store import Store
from ...thunks.bundle import Bundle
from ...thunks.force import cached
from ..output import vacuity
from ..terminal import percent
from .counterexample import counterexample
from .markup import duration, figures, page, tag
from .steps import Step, read_steps
from .timeline import elapsed, lanes_of, timeline
from .tree import tree


def query_page(name: str, store: Store, bundle: Bundle) -> str:
    known = cached(store, bundle.root)
    verdict = Verdict(**known.value.data) if known and known.value else None
    steps = read_steps(store, bundle.root)
    word, headline, meaning = _in_plain_words(verdict, steps)
    header = tag(
        "header",
        tag("p", name, class_="name"),
        tag("h1", tag("span", word, class_="badge"), headline),
        tag("p", meaning),
        *(tag("p", tag("b", "Warning: "), warning) for warning in (verdict.warnings if verdict else ())),
        class_="other" if verdict is None else "unknown" if verdict.vacuous else verdict.result,
    )
    parts = [header]
    if verdict and verdict.result == "sat":
        parts.append(counterexample(verdict, parse_sample(query_of(bundle, name), verdict.inputs)))
    if lanes := lanes_of(steps):
        totals = {
            "elapsed": duration(elapsed(lanes)),
            "of work in all": duration(sum(step.seconds for step in steps)),
            "steps finished": f"{sum(map(len, lanes.values())):,}",
            "splits": f"{sum(step.outcome == 'split' for step in steps):,}",
        }
        header.append(figures(totals))
        parts += [tree(steps), timeline(lanes)]
    return page(f"{name}: {word}{', but vacuous' if verdict and verdict.vacuous else ''}", *parts)


def _in_plain_words(verdict: Verdict | None, steps: Sequence[Step]) -> tuple[str, str, str]:
    if verdict is None:
        if not steps[0].finished:
            return "not run", "There are no results yet", "This store has none. Run `ggvnn force` first."
        closed = sum(step.share for step in steps if step.outcome == "unsat")
        progress = f"About {percent(closed)} of it is closed. Force the query again to go on from here."
        return "unfinished", "The search has not ended", progress
    if verdict.vacuous:
        return verdict.result, "The proof is vacuous", vacuity(verdict.vacuous)
    headline, meaning = {
        "unsat": ("The property holds", "No input within its bounds gives an output that it forbids."),
        "sat": ("The property is violated", "An input within its bounds gives an output that it forbids."),
        "unknown": (
            "The property is undecided",
            f"It was neither proved nor refuted: {verdict.reason.removesuffix('.')}.",
        ),
    }[verdict.result]
    return verdict.result, headline, meaning
