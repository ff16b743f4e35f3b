import os

# Two test processes share the machine, and the matrices are tiny.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
