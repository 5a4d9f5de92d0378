"""Prove one property of a small braking controller, refute another, and repeat the proof from the cache.

It needs no download, and leaves nothing behind unless you give --store or --save.

Example:
  ggvnn demo --save demo
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from ...api.clock import Clock
from ...api.errors import MachineryError, writing
from ..output import effort, explain
from ..terminal import say, tell

if TYPE_CHECKING:
    from pathlib import Path

    from ...api.result import Result
    from ...api.session import Session

# Left alone, the solver would finish this proof in one thunk. These make it split as it does on a hard one.
_SPLIT_SOON = {"initial_splits": 2, "splits": 3, "initial_timeout": 0.001}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--jobs", type=int, metavar="N", help="workers (default: one for each core)")
    parser.add_argument("--store", metavar="WHERE", help="a store to use (default: a temporary one)")
    parser.add_argument("--save", metavar="FOLDER", help="keep its files here, with those of the recipes")


def run(args: Namespace) -> int:
    from pathlib import Path
    from tempfile import TemporaryDirectory

    from ...api.session import Session

    with TemporaryDirectory(prefix="ggvnn-demo-") as scratch:
        folder = Path(args.save or scratch)
        _write_files(folder)
        if args.save:
            _write_for_recipes(folder)
        store = args.store or Path(scratch, "store")
        with Session(store, jobs=args.jobs, warn=tell, owns_process=args.owns_process) as session:
            _show(session, folder)
    if args.save:
        say(f"\nTry it: ggvnn verify {folder / 'controller.nnet'} {folder / 'brakes.vnnlib'} --raw-units")
    return 0


def _write_files(folder: Path) -> None:
    from ...api.expressions import always, inputs, outputs
    from ..controller import controller

    state, (cruise, brake) = inputs(3), outputs(2)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "controller.nnet").write_text(controller())
    gap, _, speed = state
    plausible = state.between([0, -10, 0], [100, 20, 40])
    always(brake > cruise, given=plausible & (gap <= speed - 2)).save(folder / "brakes.vnnlib")
    always(cruise > brake, given=plausible & (gap >= 60)).save(folder / "cruises.vnnlib")


def _write_for_recipes(folder: Path) -> None:
    import numpy as np

    from ...api.expressions import always, inputs, outputs
    from ..controller import TANGLE, controller, labelled_states, tangle

    states, labels = labelled_states(20)
    with writing(folder):
        (folder / "rounded.nnet").write_text(controller(decimals=3))
        (folder / "hard.nnet").write_text(tangle())
        for name, rows in ("state", np.array([[20, 5, 25]])), ("states", states), ("labels", labels):
            np.savetxt(folder / f"{name}.csv", rows, "%g", ",")
    always(outputs(1)[0] < 10, given=inputs(TANGLE[0]).between(-1, 1)).save(folder / "hard.vnnlib")


def _show(session: Session, folder: Path) -> None:
    from ...api.bundles import find_thunk
    from ..outline import outline

    say("A car follows another. From the gap, the closing speed and its own speed, a network of 144 ReLUs")
    say("chooses to cruise or to brake. Each claim below is about every state, not a sample.")

    say("\n1. Claim: it always brakes when the gap is 2 m or more short of a second's travel.")
    proof = _verify(session, folder, "brakes.vnnlib", "unsat", _SPLIT_SOON)
    say("\n".join([proof.verdict, *explain(proof), "What a thunk could not solve in its time, it split:"]))
    say("\n".join(outline(session.store, find_thunk(proof.root, session.store)).tree))

    say("\n2. Claim: it never brakes when the gap is 60 m or more.")
    refutation = _verify(session, folder, "cruises.vnnlib", "sat", {})
    say("\n".join([refutation.verdict, *explain(refutation)]))
    if refutation.counterexample:
        gap, closing, speed = refutation.counterexample.inputs
        say(f"It brakes {gap:.1f} m behind, closing at {closing:.1f} m/s and driving at {speed:.1f} m/s.")

    say("\n3. The first claim again. The store remembers it.")
    rerun = _verify(session, folder, "brakes.vnnlib", "unsat", _SPLIT_SOON)
    say(f"{rerun.verdict}\n{effort(rerun)}")


def _verify(session: Session, folder: Path, property: str, expected: str, choices: dict[str, Any]) -> Result:
    from ...solver.queries.query import create

    network = folder / "controller.nnet"
    result = session.answer(lambda: create(network, folder / property, raw_units=True, **choices), Clock())
    if result.verdict != expected:
        raise MachineryError(f"the demo gave {result.verdict} where {expected} is right; please report this")
    return result
