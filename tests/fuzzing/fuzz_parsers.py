"""Every parser reads a spoilt file, or refuses it with our own error. `make fuzz` runs this."""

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
ROOM = 1 << 30
WORDS = [b"0", b"-1", b"nan", b"inf", b"1e308", b"9" * 20, b"\n", b",", b'"', b"\0", b"\xff" * 4]
# Which file, where, how many bytes go, and what comes in their place. Headers come first.
EDITS = st.tuples(
    st.integers(0, 3),
    st.integers(0, 1200) | st.integers(0, 1 << 16),
    st.none() | st.integers(0, 40) | st.just(1 << 30),
    st.sampled_from(WORDS) | st.binary(max_size=8),
)


def processor_s():
    """With that of child processes. A busy machine takes longer, and tries no fewer files."""
    return sum(os.times()[:4])


def peak_bytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


@pytest.fixture(autouse=True)
def little_memory():
    """A spoilt count may ask for gigabytes. That must fail the test, and not the machine."""
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + ROOM, before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_AS, before)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_spoilt_file_is_read_or_refused(name, tmp_path):
    (folder := tmp_path / "sample").mkdir()
    reading = SAMPLES[name](folder)
    sound = {path: path.read_bytes() for path in sorted(folder.iterdir())}
    reading()

    @settings(derandomize=False, max_examples=50, phases=[Phase.generate])
    @given(st.lists(EDITS, min_size=1, max_size=4))
    def spoil(edits):
        files = [bytearray(content) for content in sound.values()]
        for number, at, dropped, added in edits:
            content = files[number % len(files)]
            at %= len(content) + 1
            content[at : at + (len(added) if dropped is None else dropped)] = added
        for path, content in zip(sound, files, strict=True):
            path.write_bytes(content)
        before = peak_bytes()
        with suppress(EegopsError):
            reading()
        assert peak_bytes() - before < ROOM / 4

    end = processor_s() + SECONDS
    while processor_s() < end:
        spoil()
