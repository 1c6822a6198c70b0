import gc
import weakref

import pytest

from skecg import garbage


@pytest.mark.parametrize("pause", [garbage.paused, garbage.importing])
@pytest.mark.parametrize("enabled", [True, False])
def test_a_pause_that_fails_leaves_the_collector_as_it_was(pause, enabled):
    (gc.enable if enabled else gc.disable)()
    try:
        with pytest.raises(ZeroDivisionError), pause():
            1 / gc.isenabled()
        assert gc.isenabled() == enabled
    finally:
        gc.enable()


def test_garbage_from_before_an_import_is_still_collected():
    def cycle():
        pass

    cycle.itself, watcher = cycle, weakref.ref(cycle)
    with garbage.importing():
        del cycle
    gc.collect()
    assert watcher() is None


def test_what_the_program_froze_stays_frozen():
    gc.freeze()
    try:
        with garbage.importing():
            pass
        assert gc.get_freeze_count() > 0
    finally:
        gc.unfreeze()
