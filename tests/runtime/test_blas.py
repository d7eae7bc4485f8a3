import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info

from jaxrepair._blas import on_one_thread


def blas_threads():
    return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]


def test_the_threads_are_restored_by_the_last_to_leave():
    before = blas_threads()
    first, second = on_one_thread(), on_one_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert set(blas_threads()) <= {1}
    second.__exit__(None, None, None)
    assert blas_threads() == before
