from threadpoolctl import threadpool_info, threadpool_limits

from marketlab.numerics.threads import one_thread


def counts():
    return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]


def test_the_limit_lasts_until_the_last_user_leaves_in_any_order():
    with threadpool_limits(2):
        before, first, second = counts(), one_thread(), one_thread()
        assert max(before) == 2
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert set(counts()) == {1}
        second.__exit__(None, None, None)
        assert counts() == before
