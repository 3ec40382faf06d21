"""Which of several training processes this one is."""

import os


def is_first_process() -> bool:
    """Under Lightning's DDP the whole program runs in each process, and one writes."""
    names = ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID")
    return all(os.environ.get(name, "0") == "0" for name in names)
