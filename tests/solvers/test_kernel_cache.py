"""A cache that is damaged, or cannot be written, only costs a compilation."""

import errno

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from greensfc.routing.compiled import kernel, load


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Each call gives the same kernel as a new process would see it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def make():
        def doubled(number):
            return 2 * number

        return kernel(doubled)

    return make


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda data: data[: len(data) // 2], lambda _: b"no pickle"])
def test_a_damaged_file_is_replaced(new_kernel, tmp_path, suffix, damage):
    assert load(new_kernel(), [1])
    [path] = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert new_kernel()(21) == 42
    later = new_kernel()
    assert not load(later, [1])
    assert later.stats.cache_hits.total() == 1


def test_damage_that_still_unpickles_is_noticed(new_kernel, tmp_path):
    assert load(new_kernel(), [1])
    [path] = tmp_path.rglob("*.nbc")
    data = path.read_bytes()
    assert b"missing Environment" in data  # A message in the machine code, which can change without a crash.
    path.write_bytes(data.replace(b"missing Environment", b"damaged Environment"))
    assert load(new_kernel(), [1])
    assert not load(new_kernel(), [1])


def test_a_full_disk_is_no_fault(new_kernel, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", refuse)
    doubled = new_kernel()
    assert not load(doubled, [1])
    assert doubled(21) == 42


@pytest.mark.parametrize("is_missing", [False, True])
def test_the_compiler_is_readied_only_for_a_symbol_that_is_missing(new_kernel, monkeypatch, is_missing):
    load(new_kernel(), [1])
    later, readied = new_kernel(), []
    monkeypatch.setattr(later.targetctx, "refresh", lambda: readied.append(True))
    if is_missing:
        monkeypatch.setattr("llvmlite.binding.address_of_symbol", lambda _: None)
    assert later(21) == 42
    assert (later.stats.cache_hits.total(), bool(readied)) == (1, is_missing)
