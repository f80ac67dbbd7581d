"""Prints the seconds that a live stream takes for each second of a file. Ten streams take turns."""

import sys
import time

import eegops

detector, recording = eegops.load("pretrained"), eegops.read(sys.argv[1])
streams = [detector.stream(recording.channels) for _ in range(10)]
blocks = list(recording.blocks(streams[0].sources, recording.segments[0], 1.0))
started = time.perf_counter()
for rows in blocks:
    for stream in streams:
        stream.push(rows)
print((time.perf_counter() - started) / len(blocks) / len(streams))
