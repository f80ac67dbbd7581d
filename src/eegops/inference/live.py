"""The stream that a user feeds. It checks each block, which the streams inside it take on trust."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eegops.dsp.filters import Signal
from eegops.errors import EegopsError
from eegops.inference.stream import SegmentStream
from eegops.inference.trace import Trace
from eegops.recordings.recording import Channel


class Stream:
    """Predicts on a live signal that has no gaps, as its samples arrive.

    `Detector.stream` makes one. Its rows are those of `Detector.detect`, for any size of block.

    Parameters
    ----------
    inner : SegmentStream
        The model's own stream.
    channels : sequence of Channel
        All the channels of the signal.

    Attributes
    ----------
    sources : tuple of int
        The indices of the signal's channels that the model needs.
    channels : tuple of str
        The channels or bipolar pairs that the model reads: the columns of `channel_scores`.
    delay_s : float
        The longest time, in seconds, from the centre of a window to its prediction. While it is
        undecided whether the signal is machine-made, a prediction may wait up to 4 s more.
    step_s : float
        The time between two predictions, in seconds.
    """

    def __init__(self, inner: SegmentStream, channels: Sequence[Channel]) -> None:
        self.sources, self.channels = inner.sources, inner.channels
        self.delay_s, self.step_s = inner.delay_s, inner.step_s
        self._inner, self._rates_hz = inner, [channel.rate_hz for channel in channels]
        self._finished = False

    def __repr__(self) -> str:
        return f"<Stream of {len(self.channels)} channel(s), delay {self.delay_s:.3g} s>"

    def push(self, rows: ArrayLike | Sequence[Signal]) -> Trace:
        """Take the next block of samples.

        Parameters
        ----------
        rows : array of shape (n_channels, n_samples), or a sequence of arrays
            The samples in µV of every channel of the signal, or only of those in `sources`.

        Returns
        -------
        Trace
            The rows that this block completes, which may be none.
        """
        self._require_open()
        return self._inner.push(self._source_rows(rows))

    def finish(self) -> Trace:
        """End the signal.

        Returns
        -------
        Trace
            The remaining rows.
        """
        self._require_open()
        self._finished = True
        return self._inner.finish()

    def warnings(self) -> list[str]:
        """List what was assumed, or is unlike the training data, in the signal so far.

        Returns
        -------
        list of str
            A sentence or two for each warning.
        """
        return self._inner.warnings()

    def _require_open(self) -> None:
        if self._finished:
            raise EegopsError("This stream has finished. Start another with `Detector.stream`.")

    def _source_rows(self, block: Any) -> list[Signal]:
        n_channels, n_sources = len(self._rates_hz), len(self.sources)
        expected = f"a row of samples in µV for each of the {n_channels} channel(s)"
        if n_sources < n_channels:
            expected += f", or for each of the {n_sources} in `sources`"
        try:
            rows = [np.asarray(row, np.float64) for row in block]
        except (TypeError, ValueError) as error:
            raise EegopsError(f"A block is {expected}, not {block!r:.40}.") from error
        if len(rows) not in (n_channels, n_sources) or any(row.ndim != 1 for row in rows):
            shape = (len(rows), *rows[0].shape) if rows else (0,)
            raise EegopsError(f"A block is {expected}, and this one has the shape {shape}.")
        if len(rows) == n_channels:
            rows = [rows[source] for source in self.sources]
        sizes = {(self._rates_hz[s], len(row)) for s, row in zip(self.sources, rows, strict=True)}
        if len(sizes) > len(dict(sizes)):
            raise EegopsError("A block's rows differ in length. Give each the same span of time.")
        if not np.isfinite(np.concatenate(rows)).all():
            raise EegopsError(
                "A block holds a sample that is no finite number. At a gap in the signal, finish "
                "the stream and start another."
            )
        return rows
