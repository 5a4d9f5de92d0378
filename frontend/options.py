"""Flags that several commands share."""

from __future__ import annotations

from argparse import ArgumentParser


def add_store(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--store",
        metavar="WHERE",
        help="a folder or s3://bucket/prefix (default: $GGVNN_STORE, else your cache folder)",
    )
