import gc
import weakref

import numpy as np

from shimura.worker.memory import Sweeper


class Cycle:
    def __init__(self, megabytes):
        self.itself, self.matrix = self, np.ones(megabytes << 20, np.uint8)


def test_cycles_are_freed_once_they_hold_much_memory():
    gc.disable()
    try:
        sweeper, small = Sweeper(), weakref.ref(Cycle(1))
        sweeper.sweep()
        assert small() is not None
        large = weakref.ref(Cycle(200))
        sweeper.sweep()
        assert small() is None and large() is None
    finally:
        gc.enable()
