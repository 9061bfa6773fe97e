"""Parse a recipe file into plain values."""

import tomllib
from pathlib import Path
from typing import Any

import yaml


def parse_document(path: Path) -> Any:
    """The content of a YAML, JSON or TOML file."""
    text = path.read_text("utf-8-sig")
    return tomllib.loads(text) if path.suffix == ".toml" else yaml.safe_load(text)
