import os

# The matrices here are small, so the threads of BLAS would only compete with each
# other.
for _library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{_library}_NUM_THREADS", "1")
