"""CPU time to import marketlab, and to first use, against `import xarray`.

    python benchmarks/import_time.py

The top level is lazy, so `import marketlab` alone says little: a name's cost is paid when it is
first used.
"""

import compileall
import subprocess
import sys

from timing import header

import marketlab

REPEATS = 9
STATEMENTS = [
    "import xarray",
    "import marketlab",
    "import marketlab as ml; ml.Market",
    "import marketlab as ml; ml.compare_conduct",
    "import marketlab as ml; ml.counterfactual",
]


def cpu_time(statement: str) -> float:
    """Time a fresh process, less Python's own start. BLAS's idle threads are left out."""
    clock = "from time import thread_time as clock"
    code = f"{clock}; start = clock(); {statement}; print(clock() - start)"
    return float(subprocess.check_output([sys.executable, "-c", code]))


def main() -> None:
    # pip writes bytecode for xarray, but an editable install may have none.
    compileall.compile_dir(marketlab.__path__[0], quiet=1)
    header(f"CPU time in a fresh process, least of {REPEATS}")
    rounds = [[cpu_time(statement) for statement in STATEMENTS] for _ in range(REPEATS)]
    best = [min(times) for times in zip(*rounds)]
    for statement, seconds in zip(STATEMENTS, best):
        print(f"{statement:45} {1000 * seconds:5.0f} ms  {seconds / best[0]:5.2f} times xarray")


if __name__ == "__main__":
    main()
