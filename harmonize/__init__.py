"""Merge motor-imagery EEG data sets into one corpus.

The names here and in ``harmonize.training`` are the public API. Other modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import HarmonizeError

if TYPE_CHECKING:
    from .mne_objects import interpolate
    from .pipeline.append import append
    from .pipeline.build import build
    from .store.corpus import Corpus, open_corpus
    from .store.export import export
    from .store.verify import verify

__version__ = "0.1.0"
__all__ = [
    "Corpus",
    "HarmonizeError",
    "append",
    "build",
    "export",
    "interpolate",
    "open_corpus",
    "verify",
]

# Imported on first use, so that `harmonize --help` loads no numerical library.
_MODULES = {
    "Corpus": "store.corpus",
    "append": "pipeline.append",
    "build": "pipeline.build",
    "export": "store.export",
    "interpolate": "mne_objects",
    "open_corpus": "store.corpus",
    "verify": "store.verify",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'harmonize' has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
