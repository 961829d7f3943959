"""Tell OpenBLAS which kernels suit this processor. The installer loads this into its stack.

Debian 12's OpenBLAS falls back to SSE3 on processors that are newer than it, and MUMPS then runs
several times slower. The variable is read when the library loads, so it is set at start-up.
"""

import os
from contextlib import suppress

with suppress(OSError, StopIteration), open("/proc/cpuinfo") as file:
    flags = set(next(line for line in file if line.startswith("flags")).split())
    if {"avx512f", "avx512dq", "avx512bw", "avx512vl"} <= flags:
        os.environ.setdefault("OPENBLAS_CORETYPE", "SkylakeX")
    elif {"avx2", "fma"} <= flags:
        os.environ.setdefault("OPENBLAS_CORETYPE", "Haswell")
