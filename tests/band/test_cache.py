import numpy as np

from burstmend.operators._models.band import FactorCache


def test_the_least_recently_used_goes_first():
    cache, built = FactorCache(max_bytes=250_000), []
    for key in "abacab":
        cache.get(key, lambda key=key: built.append(key) or np.empty(100_000, "u1"), uses=1)
    assert built == ["a", "b", "c", "b"]
    assert (cache.info().hits, cache.info().misses, cache.info().entries) == (2, 4, 2)


def test_an_entry_over_the_bound_is_served_but_not_kept():
    cache = FactorCache(max_bytes=10)
    assert len(cache.get("big", lambda: np.empty(100))) == 100
    assert cache.info().size_bytes == 0
