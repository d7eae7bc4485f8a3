import pytest

from jaxrepair._blas import blas_threads, on_one_thread


def test_the_threads_are_restored_by_the_last_to_leave():
    if not (before := blas_threads()):
        pytest.skip("This NumPy does not bring its own OpenBLAS.")
    first, second = on_one_thread(), on_one_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert set(blas_threads()) == {1}
    second.__exit__(None, None, None)
    assert blas_threads() == before
