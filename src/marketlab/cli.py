"""The `marketlab` command."""

import argparse
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from marketlab.datasets import demo


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="marketlab", description="Conduct tests and tariff counterfactuals."
    )
    parser.add_argument("--version", action="version", version=version("marketlab-econ"))
    commands = parser.add_subparsers(dest="command", required=True)
    study = commands.add_parser("demo", help="test four conducts and a 25%% tariff on US car data")
    study.add_argument(
        "--output",
        type=Path,
        default=Path(),
        metavar="FOLDER",
        help="where to save the figure (default: the current folder)",
    )
    folder = parser.parse_args(arguments).output
    figure = folder / "marketlab-demo.png"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        parts = demo.run(figure)
    except OSError as error:
        print(f"marketlab: {error}. Choose another folder with --output.", file=sys.stderr)
        return 1
    print(*parts, f"The figure is saved as {figure}", sep="\n\n")
    return 0
