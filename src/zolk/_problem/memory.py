"""A guard against runs that cannot fit in memory."""

import os


def require_memory(numbers: int, name: str) -> None:
    """Refuse at once what the operating system would grant, and later kill the process for."""
    if numbers > 2**25 and hasattr(os, "sysconf"):
        present = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        if 8 * numbers > present:
            raise ValueError(
                f"{name} is too large: the run needs about {8e-9 * numbers:.0f} GB of memory, "
                f"and this machine has {1e-9 * present:.0f} GB"
            )
