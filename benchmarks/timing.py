"""Time whole commands, in turn, in one run."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil


@dataclass
class Timing:
    """Each round's seconds by the clock and on the processors, and all processes' peak memory."""

    seconds: list[float] = field(default_factory=list)
    user: list[float] = field(default_factory=list)
    system: list[float] = field(default_factory=list)
    megabytes: float = 0

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)

    def __str__(self) -> str:
        spread = f"{min(self.seconds):.2f}-{max(self.seconds):.2f}"
        user, system = statistics.median(self.user), statistics.median(self.system)
        processor = f"user {user:.1f} s, system {system:.1f} s"
        return f"{self.median:.2f} s ({spread}), {self.megabytes:.0f} MB; {processor}"


def python(*words: object) -> list[str]:
    """A command of this interpreter."""
    return [sys.executable, *map(str, words)]


def harmonize(*words: object) -> list[str]:
    """A harmonize command."""
    return python("-m", "harmonize.cli", *words)


def _peak_megabytes(process: subprocess.Popen[bytes]) -> float:
    """Sampled proportional set size, which counts pages shared by forked processes once."""
    peak = 0
    while process.poll() is None:
        with suppress(psutil.Error):
            parent = psutil.Process(process.pid)
            family = [parent, *parent.children(recursive=True)]
            peak = max(peak, sum(member.memory_full_info().pss for member in family))
        time.sleep(0.02)
    return peak / 1e6


def time_in_turn(
    commands: Mapping[str, Sequence[str]], rounds: int, *, clear: Sequence[Path] = ()
) -> dict[str, Timing]:
    """Run the commands one after another, ``rounds`` times, removing ``clear`` before each.

    A first, untimed round warms the file cache and measures memory, which takes processor time.
    """
    timings = {name: Timing() for name in commands}
    for turn in range(rounds + 1):
        for name, command in commands.items():
            for path in clear:
                shutil.rmtree(path, ignore_errors=True)
            os.sync()  # or one command would pay for writing out what another left
            with tempfile.TemporaryFile() as log:
                start, used = time.perf_counter(), os.times()
                process = subprocess.Popen(command, stdout=log, stderr=log)
                if turn == 0:
                    timings[name].megabytes = _peak_megabytes(process)
                if process.wait():
                    log.seek(0)
                    sys.exit(f"{name} failed:\n{log.read().decode()}")
                if turn:
                    timings[name].seconds.append(time.perf_counter() - start)
                    timings[name].user.append(os.times().children_user - used.children_user)
                    timings[name].system.append(os.times().children_system - used.children_system)
    for name, timing in timings.items():
        print(f"  {name}: {timing}", flush=True)
    return timings
