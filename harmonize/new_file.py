"""Checking where a result will be written."""

import os
from pathlib import Path

from .errors import HarmonizeError


def check_new_file(path: str | os.PathLike[str], *, overwrite: bool) -> Path:
    """Refuse a path that cannot take a new file. Call it before the work that fills the file."""
    path = Path(path)
    if str(path) == "-":
        raise HarmonizeError("This cannot be written to stdout ('-'). Name a file.")
    if path.is_dir():
        raise HarmonizeError(f"{path} is a folder. Name a file.")
    if not path.parent.is_dir():
        raise HarmonizeError(f"Cannot write {path}. Create the folder {path.parent} first.")
    if path.exists() and not overwrite:
        raise HarmonizeError(f"{path} exists. Choose another name, or add --overwrite.")
    return path
