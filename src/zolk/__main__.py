"""Check or time the build of zolk that is installed."""

from __future__ import annotations

import argparse
import sys
from typing import Literal

from zolk._commands.bench import bench
from zolk._commands.check import check

_SIZES = [10, 100, 1_000, 10_000, 100_000]


def _size(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"must be a positive whole number, got {text!r}")
    return int(text)


def _batch_size(text: str) -> int | Literal["full"]:
    return "full" if text == "full" else _size(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m zolk", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    about = "replay the compiled methods in numpy, and exit with 1 if the two disagree"
    commands.add_parser("check", help=about, description=about)
    about = "time an iteration of Algorithm 1, beside the same step in lean numpy"
    timed = commands.add_parser("bench", help=about, description=about)
    about = "numbers of variables (default: those of %(default)s that the batch fits in)"
    timed.add_argument("sizes", nargs="*", type=_size, default=_SIZES, help=about)
    about = "directions in an iteration, or 'full' (default: 1)"
    timed.add_argument("--batch-size", type=_batch_size, default=1, help=about)
    about = "the paper's Option I or Option II (default: coordinate)"
    choices = ["coordinate", "sphere"]
    timed.add_argument("--sampling", choices=choices, default="coordinate", help=about)
    timed.add_argument("--json", action="store_true", help="print JSON in place of a table")
    return parser


def _main() -> int:
    parser = _parser()
    given = parser.parse_args()
    if given.command == "check":
        return 0 if check() else 1
    sizes = given.sizes
    if sizes is _SIZES and given.batch_size != "full":
        sizes = [d for d in sizes if d >= given.batch_size] or sizes
    try:
        bench(sizes, given.batch_size, given.sampling, given.json)
    except (ValueError, MemoryError) as error:
        parser.error(str(error))
    return 0


if __name__ == "__main__":
    sys.exit(_main())
