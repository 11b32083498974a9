import os

# Set before numpy loads. The matrices are tiny, and a spare thread would spin on a core that a test needs.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
