"""One thread a rank, unless the user has chosen a number. Imports nothing that starts threads."""

import os

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def user_chose_threads() -> bool:
    return any(os.environ.get(name) for name in THREAD_VARIABLES)


def default_to_one_thread() -> None:
    """Acts on the libraries that are loaded after this call."""
    if not user_chose_threads():
        os.environ["OMP_NUM_THREADS"] = "1"
