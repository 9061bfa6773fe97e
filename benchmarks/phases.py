"""Where one build's time goes, as JSON.

python -m benchmarks.phases RECIPE STORE STAGING
"""

import json
import sys
import time
from importlib import import_module
from typing import Any


def main() -> None:
    started = time.perf_counter()
    for module in ("dask.local", "harmonize.pipeline.build"):
        import_module(module)
    import harmonize
    from harmonize.tasks import Runner

    seconds, run = {"imports": time.perf_counter() - started}, Runner.run

    def timed(self: Runner, description: str, tasks: Any, **options: Any) -> Any:
        start = time.perf_counter()
        results = run(self, description, tasks, **options)
        seconds[description.lower()] = time.perf_counter() - start
        return results

    Runner.run = timed
    harmonize.build(sys.argv[1], sys.argv[2], staging=sys.argv[3], progress=False)
    seconds["the rest"] = time.perf_counter() - started - sum(seconds.values())
    print(json.dumps(seconds))


if __name__ == "__main__":
    main()
