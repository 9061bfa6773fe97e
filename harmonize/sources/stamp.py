"""Tell whether a file has changed without reading it."""

from pathlib import Path


def file_stamp(path: Path) -> str:
    """The path, size and times. The change time reveals an edit that restored the modified time."""
    try:
        stat = path.stat()
    except OSError:
        return f"{path}|absent"
    return f"{path}|{stat.st_size}|{stat.st_mtime_ns}|{stat.st_ctime_ns}"
