"""Run thunks for a coordinator, over standard input and output, until the input closes.

You do not run this yourself: an ssh:// executor starts it on the other machine.

Example:
  ggvnn verify model.onnx property.vnnlib --executor "ssh://host?jobs=8"    (runs `ggvnn worker` on host)
"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace


def add_arguments(parser: ArgumentParser) -> None:
    """The coordinator says all that there is to say."""


def run(args: Namespace) -> int:
    from ...executors.host import serve

    serve()
    return 0
