"""MOABB's download folder: what it holds of a subject, and whether that has changed."""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from ...errors import HarmonizeError
from ..stamp import file_stamp

_OURS = ".harmonize"


def data_folder(sign: str = "") -> Path:
    """Where MNE's settings put a data set. Reading them changes nothing."""
    import mne

    for key in (f"MNE_DATASETS_{sign}_PATH", "MNE_DATA"):
        if setting := mne.get_config(key):
            return Path(setting).expanduser()
    return Path.home() / "mne_data"


@dataclass(frozen=True, kw_only=True)
class SubjectFiles:
    """One subject's part of the download folder."""

    dataset: str
    subject: int
    sign: str
    patterns: tuple[str, ...]
    """Empty where the data set's layout is not known."""
    awaited: tuple[str, ...] | None = None
    """The state when the source was listed, if files were lacking then."""

    def as_listed(self) -> Self:
        """A copy that remembers whether a download is to come.

        By the time the subject loads, its files may have arrived in another subject's archive.
        """
        return self if self.is_complete() else replace(self, awaited=tuple(self.state()))

    @property
    def folder(self) -> Path:
        """The download folder."""
        return data_folder(self.sign)

    def matches(self) -> list[list[Path]]:
        """The files that each pattern matches now."""
        folder = self.folder
        return [sorted(filter(Path.exists, folder.glob(pattern))) for pattern in self.patterns]

    def is_complete(self) -> bool:
        """Whether the subject is known to load without a download."""
        return bool(self.patterns) and all(self.matches())

    def state(self) -> list[str]:
        """Changes when the files do, except that a download of ours leaves it as it was.

        Trials are staged under the state before the download, and must be found again after it.
        """
        stamps = self._stamps()
        with suppress(OSError, ValueError, KeyError, TypeError):
            receipt = json.loads(self._receipt.read_text("utf-8"))
            if receipt["after"] == stamps:
                return list(receipt["before"])
        return stamps

    @contextmanager
    def fetching(self) -> Iterator[None]:
        """Surround a load that may download.

        Subjects can share an archive, so only one process at a time fetches from a data set.
        """
        was_complete = self.awaited is None and self.is_complete()
        if was_complete or (not self.patterns and self._receipt.exists()):
            yield
            return
        from filelock import FileLock

        folder = self.folder
        if not folder.is_dir() and folder != Path.home() / "mne_data":
            raise HarmonizeError(
                f"MNE's data folder {folder} does not exist. Create it, or point MNE_DATA at the "
                "folder that holds your data sets."
            )
        with ExitStack() as stack:
            # A folder that is read-only takes no download, and so needs no lock or receipt.
            with suppress(OSError):
                self._receipt.parent.mkdir(parents=True, exist_ok=True)
                stack.enter_context(FileLock(self._receipt.with_name(f"{self.dataset}.lock")))
            before = self.state() if self.awaited is None else self.awaited
            yield
            with suppress(OSError):
                draft = self._receipt.with_suffix(f".{os.getpid()}")
                draft.write_text(json.dumps({"before": before, "after": self._stamps()}), "utf-8")
                draft.replace(self._receipt)

    @property
    def _receipt(self) -> Path:
        return self.folder / _OURS / f"{self.dataset}-{self.subject}.json"

    def _stamps(self) -> list[str]:
        return [file_stamp(path) for paths in self.matches() for path in paths]
