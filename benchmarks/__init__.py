"""Same-run speed ratios. Run `python -m benchmarks`."""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # so that "one thread" holds for BLAS too
