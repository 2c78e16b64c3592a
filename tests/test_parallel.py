import os
import subprocess
import sys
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


def test_blas_is_serial_whichever_threads_enter_and_leave():
    script = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
from napari_perfrecon.parallel import serial_blas

def show():
    print(max(one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"))

with serial_blas:
    show()
show()
with ThreadPoolExecutor(1) as other:
    other.submit(serial_blas.__enter__).result()
    show()
    serial_blas.__exit__()
    show()
"""
    variables = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    counts = subprocess.check_output([sys.executable, "-c", script], env=variables).split()
    if counts[1] == b"1":
        pytest.skip("BLAS has only one thread here.")
    assert counts == [b"1", counts[1]] * 2
