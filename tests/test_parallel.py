import weakref

import numpy as np
import pytest

from napari_perfrecon.parallel import parallel_map


def test_results_keep_their_order_and_errors_come_through():
    assert parallel_map(lambda n: sum(parallel_map(abs, range(-n, 0))), range(5)) == [
        0,
        1,
        3,
        6,
        10,
    ]
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda n: 1 / n, range(-3, 3))


def test_nested_calls_keep_no_array_alive():
    def survivors(_):
        references = []
        for _ in range(50):
            array = np.ones(10)
            references.append(weakref.ref(array))
            parallel_map(array.__getitem__, range(4))
        return sum(reference() is not None for reference in references)

    assert max(parallel_map(survivors, range(16))) <= 3
