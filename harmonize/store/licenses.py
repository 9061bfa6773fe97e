"""What a source's licence means for sharing a corpus, which is a derivative of it."""

import re
from collections.abc import Iterable

from .manifest import SourceEntry

_NO_DERIVATIVES = re.compile(r"(?<![a-z])nd(?![a-z])|by(nc)?nd|no[\W_]*deriv", re.IGNORECASE)


def forbids_derivatives(source: SourceEntry) -> bool:
    """Whether the licence is a NoDerivatives one, however it is spelled."""
    return bool(_NO_DERIVATIVES.search(source.license or ""))


def license_warnings(sources: Iterable[SourceEntry]) -> list[str]:
    """A sentence for each source that may not be free to pass on."""
    warnings = []
    for source in sources:
        if forbids_derivatives(source):
            warnings.append(
                f"Source '{source.name}' is licensed {source.license}, which forbids passing on "
                "derivatives such as this corpus without its authors' permission."
            )
        elif not source.license:
            warnings.append(
                f"Source '{source.name}' states no licence. Make sure that you may share it, and "
                "name its licence with `license:` in the recipe."
            )
    return warnings
