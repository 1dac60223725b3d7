"""``python -m benchmarks [PART...]`` prints tables in Markdown. Run it on an idle machine."""

import os
import sys
from importlib import import_module

PARTS = ("speed", "oracle", "scale", "large", "huge", "logs", "timelines", "reacting")

if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for part in sys.argv[1:] or PARTS:
        if part not in PARTS:
            sys.exit(f"There is no part {part}. Choose from {', '.join(PARTS)}.")
        import_module(f"benchmarks.{part}").main()
