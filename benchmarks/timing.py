"""Time whole commands, in turn, in one run."""

import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

# A process starts with its parent's peak memory, so a small one in between does the measuring.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass
class Timing:
    """Wall-clock seconds of each round, and the peak memory of the largest process."""

    seconds: list[float] = field(default_factory=list)
    megabytes: float = 0

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)

    def __str__(self) -> str:
        spread = f"{min(self.seconds):.2f}-{max(self.seconds):.2f}"
        return f"{self.median:.2f} s ({spread}), {self.megabytes:.0f} MB"


def python(*words: object) -> list[str]:
    """A command of this interpreter."""
    return [sys.executable, *map(str, words)]


def harmonize(*words: object) -> list[str]:
    """A harmonize command."""
    return python("-m", "harmonize.cli", *words)


def time_in_turn(
    commands: Mapping[str, Sequence[str]], rounds: int, *, clear: Sequence[Path] = ()
) -> dict[str, Timing]:
    """Run the commands one after another, ``rounds`` times, removing ``clear`` before each."""
    timings = {name: Timing() for name in commands}
    for _ in range(rounds):
        for name, command in commands.items():
            for path in clear:
                shutil.rmtree(path, ignore_errors=True)
            os.sync()  # or one command would pay for writing out what another left
            time.sleep(0.2)
            run = subprocess.run(python("-c", _MEASURE, *command), capture_output=True, text=True)
            if run.returncode:
                sys.exit(f"{name} failed:\n{run.stderr}")
            seconds, kilobytes = map(float, run.stdout.split())
            timings[name].seconds.append(seconds)
            timings[name].megabytes = max(timings[name].megabytes, kilobytes / 1000)
    for name, timing in timings.items():
        print(f"  {name}: {timing}", flush=True)
    return timings
