"""A pause in garbage collection, for work that makes many objects and drops few."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def gc_paused() -> Iterator[None]:
    """Turn off the cyclic garbage collector inside the block."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            if not gc.get_freeze_count():
                # This files all that is new as old, which spares a search of it on resuming.
                gc.freeze()
                gc.unfreeze()
            gc.enable()
