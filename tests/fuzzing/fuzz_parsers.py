"""Every parser reads a damaged file, or raises `EegopsError`. `make fuzz` runs this."""

import os
import resource
import sys
from contextlib import suppress

import psutil
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from eegops.errors import EegopsError
from tests.fuzzing.samples import SAMPLES

SECONDS = float(os.environ.get("FUZZ_SECONDS", 300))
MEMORY_LIMIT_BYTES = 1 << 30
WORDS = [b"0", b"-1", b"nan", b"inf", b"1e308", b"9" * 20, b"\n", b",", b'"', b"\0", b"\xff" * 4]
# Which file, where, how many bytes go, and what comes in their place. Headers come first.
EDITS = st.tuples(
    st.integers(0, 3),
    st.integers(0, 1200) | st.integers(0, 1 << 16),
    st.none() | st.integers(0, 40) | st.just(1 << 30),
    st.sampled_from(WORDS) | st.binary(max_size=8),
)


def cpu_time_s():
    """Return the CPU time, with child processes, so that a busy machine tries no fewer files."""
    return sum(os.times()[:4])


def peak_bytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


@pytest.fixture(autouse=True)
def limited_memory():
    """Limit memory, so that a damaged count that asks for gigabytes fails only the test."""
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(
        resource.RLIMIT_AS, (psutil.Process().memory_info().vms + MEMORY_LIMIT_BYTES, before[1])
    )
    yield
    resource.setrlimit(resource.RLIMIT_AS, before)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_read_or_refused(name, tmp_path):
    (folder := tmp_path / "sample").mkdir()
    parse = SAMPLES[name](folder)
    originals = {path: path.read_bytes() for path in sorted(folder.iterdir())}
    parse()

    @settings(derandomize=False, max_examples=50, phases=[Phase.generate])
    @given(st.lists(EDITS, min_size=1, max_size=4))
    def damage(edits):
        files = [bytearray(content) for content in originals.values()]
        for number, offset, dropped, added in edits:
            content = files[number % len(files)]
            offset %= len(content) + 1
            content[offset : offset + (len(added) if dropped is None else dropped)] = added
        for path, content in zip(originals, files, strict=True):
            path.write_bytes(content)
        before = peak_bytes()
        with suppress(EegopsError):
            parse()
        assert peak_bytes() - before < MEMORY_LIMIT_BYTES / 4

    end = cpu_time_s() + SECONDS
    while cpu_time_s() < end:
        damage()
