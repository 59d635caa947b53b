"""The `marketlab` command."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from marketlab.datasets import demo
from marketlab.report.page import write_report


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
        help="where to save the report and figure (default: the current folder)",
    )
    folder = parser.parse_args(arguments).output
    try:
        folder.mkdir(parents=True, exist_ok=True)
        figure, report = _unused(folder, "marketlab-demo", ".png", ".html")
        printed, reported = demo.run(figure)
        write_report(report, *reported, title=demo.TITLE)
    except OSError as error:
        print(f"marketlab: {error}. Choose another folder with --output.", file=sys.stderr)
        return 1
    print(*printed, f"The report is saved as {report}, and a figure as {figure}", sep="\n\n")
    return 0


def _unused(folder: Path, stem: str, *suffixes: str) -> list[Path]:
    """Number the names until none of them is taken."""
    name, number = stem, 1
    while any(os.path.lexists(folder / (name + suffix)) for suffix in suffixes):
        number += 1
        name = f"{stem}-{number}"
    return [folder / (name + suffix) for suffix in suffixes]
