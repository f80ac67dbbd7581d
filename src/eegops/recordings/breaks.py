"""Place times of day in a recording whose times count samples, and so leave its breaks out."""

from dataclasses import dataclass
from itertools import pairwise

from eegops.recordings.recording import Recording, Segment


@dataclass(frozen=True)
class TimedSegment(Segment):
    """A segment after a break, which began `elapsed_s` after the first sample by the wall clock."""

    elapsed_s: float


def has_untimed_breaks(recording: Recording) -> bool:
    """Check whether the recording has a break whose length the file does not state."""
    return any(
        after.onset_s - before.onset_s - before.duration_s < 1e-6
        and not isinstance(after, TimedSegment)
        for before, after in pairwise(recording.segments)
    )


def wall_clock_end_s(recording: Recording) -> float:
    """Return the wall-clock seconds from the start to the end, with the breaks of known length."""
    lost_s = (s.elapsed_s - s.onset_s for s in recording.segments if isinstance(s, TimedSegment))
    return recording.end_s + max(lost_s, default=0.0)


def from_wall_clock(recording: Recording, elapsed_s: float) -> float | None:
    """Convert wall-clock seconds since `recording.start` to the time that its events use.

    A time within a break becomes the time of the break. Return None if a break has no known length.
    """
    if has_untimed_breaks(recording):
        return None
    lost_s = 0.0
    for segment in recording.segments:
        if isinstance(segment, TimedSegment):
            if elapsed_s < segment.elapsed_s:
                return min(elapsed_s - lost_s, segment.onset_s)
            lost_s = segment.elapsed_s - segment.onset_s
    return elapsed_s - lost_s
