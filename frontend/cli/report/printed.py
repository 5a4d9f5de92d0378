"""What the JSON of one query's answer adds to what the store holds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...api.result import Margin
from ...api.rounding import down, up
from ..margins import in_words
from .markup import Content, note, tag


@dataclass(frozen=True)
class Printed:
    result: str = ""
    vacuous: str = ""
    warnings: Sequence[str] = ()
    names: Mapping[str, str] = field(default_factory=dict)  # of files, by their hashes
    question: Mapping[str, Sequence[Content]] = field(default_factory=dict)  # rows of the page's opening
    standing: Mapping[str, Sequence[Content]] = field(default_factory=dict)  # more, for an unfinished search


def read_printed(run: Mapping[str, Any]) -> Printed:
    asked, question, standing = run.get("asked") or {}, {}, {}
    files = [*asked.get("models", ()), *filter(None, [asked.get("property")])]
    if "question" in asked:
        units = "Distances are in units of x. The model is given (x - mean) / std, as in the region below."
        scaled = (asked.get("mean", [0]), asked.get("std", [1])) != ([0], [1])
        question["Question"] = [tag("div", asked["question"]), *[note(units)] * scaled]
    if radius := run.get("radius"):
        proved = f"Proved within {down(radius['certified'])}." if radius["certified"] else "None is proved."
        refuted = f"Refuted within {up(radius['refuted'])}." if radius["refuted"] else "None is refuted."
        which = "the refuted distance" if radius["refuted"] else "the largest distance that was tried"
        question["Distance"] = [tag("div", f"{proved} {refuted}"), note(f"All else here is about {which}.")]
    if run.get("margin"):
        standing["How far it came"] = [tag("div", line) for line in in_words(Margin(**run["margin"]))]
    return Printed(
        str(run.get("result", "")),
        str(run.get("vacuous", "")),
        list(map(str, run.get("warnings", ()))),
        {str(file["sha256"]): str(file["name"]) for file in reversed(files)},
        question,
        standing,
    )
