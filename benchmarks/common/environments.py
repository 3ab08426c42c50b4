"""Environments for other people's packages, whose requirements may clash with ours."""

import subprocess
import venv
from pathlib import Path


def python(folder: Path, package: str, *others: str) -> Path:
    """Return the interpreter of a package's environment, which is made when it is first needed."""
    home = folder / package
    program, mark = home / "bin" / "python", home / "installed"
    if not mark.exists():
        venv.create(home, with_pip=True, clear=True)
        subprocess.run([program, "-I", "-m", "pip", "install", "-q", package, *others], check=True)
        mark.touch()
    return program
