import time

import pytest

from chunkstat.engine.streams import fold_stream


def test_results_are_added_in_order_and_few_items_are_out():
    added, ahead = [], []

    def items():
        for item in range(40):
            ahead.append(item - len(added))
            yield item

    fold_stream(items(), lambda item: time.sleep(item * 7 % 5 / 1000) or -item, added.append, 4)
    assert added == [-item for item in range(40)]
    assert 0 < max(ahead) < 4


@pytest.mark.parametrize("failing", ["items", "compute", "add"])
def test_a_failure_stops_every_thread(failing):
    def step(name):
        return lambda item: 1 / 0 if (name, item) == (failing, 9) else item

    items = map(step("items"), range(10**9))
    with pytest.raises(ZeroDivisionError):
        fold_stream(items, step("compute"), step("add"), 3)
