"""Build the last commit, install it as users do, and run the demo and the README's example.

    python scripts/check_install.py [python3.11 python3.13 ...]

For each interpreter, a wheel and a git URL each go into a clean environment with no extras. The
wheel is also run read-only, with and without a home that can be written to. Root can write
anywhere, so root runs that part as `nobody`, who must be able to read the interpreter. Needs POSIX.
"""

import argparse
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EVERY_MODULE = """
import importlib, importlib.util, pkgutil, marketlab
assert not any(map(importlib.util.find_spec, ["pyfixest", "dask"])), "an extra is installed"
for module in pkgutil.walk_packages(marketlab.__path__, "marketlab."):
    importlib.import_module(module.name)
"""
TYPED = """
from typing import assert_type
import marketlab as ml

def study(supply: ml.Supply) -> None:
    assert_type(ml.counterfactual(supply, ml.TariffSchedule()), ml.Counterfactual)
    assert_type(ml.datasets.petrin_demand(), ml.MixedLogit)
    ml.Logit("not a market", price_coefficient=-1.0)  # type: ignore[arg-type]
"""


def run(*command: object, **options: object) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    require(done.returncode == 0, f"{done.args} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def require(holds: object, otherwise: str) -> None:
    if not holds:
        sys.exit(otherwise)


def environment(python: str, folder: Path, *requirements: object) -> Path:
    run(python, "-m", "venv", folder)
    run(folder / "bin/python", "-m", "pip", "install", *requirements, cwd=folder)
    return folder


def build(clone: Path, tools: Path) -> Path:
    """Build an sdist, and from it a wheel. Only committed files may get into either."""
    tracked = set(run("git", "ls-files", cwd=clone).splitlines())
    (clone / "stray.csv").touch()
    run(tools / "bin/python", "-m", "build", cwd=clone)
    (wheel,), (sdist,) = clone.glob("dist/*.whl"), clone.glob("dist/*.tar.gz")
    with zipfile.ZipFile(wheel) as archive:
        shipped = {f"src/{name}" for name in archive.namelist() if ".dist-info/" not in name}
    wrong = shipped ^ {name for name in tracked if name.startswith("src/")}
    require(not wrong, f"The wheel differs from src/ in {sorted(wrong)}")
    with tarfile.open(sdist) as archive:
        stray = {name.partition("/")[2] for name in archive.getnames()} - tracked - {"PKG-INFO"}
    require(not stray, f"The sdist holds {sorted(stray)}")
    print(f"ok  {wheel.name} and {sdist.name}")
    return wheel


def use(venv: Path, example: str, home: Path, user: str | None = None) -> str:
    """Run the demo and the example in an empty folder, and return what the example prints."""
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        options = {"cwd": folder, "env": {"HOME": str(home), "PATH": os.defpath}, "user": user}
        if user:
            options |= {"group": 65534, "extra_groups": []}
        run(venv / "bin/marketlab", "demo", **options)
        require(Path(folder, "marketlab-demo.html").exists(), "The demo wrote no report")
        run(venv / "bin/python", "-c", EVERY_MODULE, **options)
        return run(venv / "bin/python", "-c", example, **options)


def check(python: str, scratch: Path, clone: Path, wheel: Path, tools: Path) -> None:
    example = re.findall(r"```python\n(.*?)```", (clone / "README.md").read_text(), re.DOTALL)[0]
    version, printed = run(python, "--version").strip(), set()
    venv = environment(python, scratch / "wheel", wheel)

    # Read-only comes first, while there is no cache beside the code.
    run("chmod", "-R", "a+rX,a-w", venv)
    for name, mode in {"writable": 0o777, "unwritable": 0o555}.items():
        (home := scratch / name).mkdir()
        home.chmod(mode)
        printed.add(use(venv, example, home, "nobody" if os.geteuid() == 0 else None))
        require(not any(venv.rglob("*.nbi")), "The install was not read-only")
        cached = any(home.rglob("*.nbi"))
        require(cached == (name == "writable"), f"With a home that is {name}, cached is {cached}")
        print(f"ok  {version}, wheel, read-only, {name} home")
    run("chmod", "-R", "u+w", venv)

    from_git = environment(python, scratch / "git", f"git+{clone.as_uri()}")
    for name, each in {"wheel": venv, "git URL": from_git}.items():
        printed.add(use(each, example, scratch))
        require(any(each.rglob("*.nbi")), "numba kept no cache beside the code")
        print(f"ok  {version}, {name}")
    require(len(printed) == 1, "The example's output varies:\n" + "\n".join(printed))

    (scratch / "study.py").write_text(TYPED)
    target = f"--python-executable={venv / 'bin/python'}"
    run(tools / "bin/mypy", "--strict", target, "study.py", cwd=scratch)
    print(f"ok  {version}, mypy sees the types")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pythons", nargs="*", default=[sys.executable], metavar="PYTHON")
    pythons = parser.parse_args().pythons
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        scratch.chmod(0o755)
        run("git", "clone", ROOT, clone := scratch / "clone")
        tools = environment(sys.executable, scratch / "tools", "build", "mypy")
        wheel = build(clone, tools)
        for number, python in enumerate(pythons):
            (own := scratch / str(number)).mkdir()
            own.chmod(0o755)
            check(python, own, clone, wheel, tools)


if __name__ == "__main__":
    main()
