"""Whether one recording is like those that a model was trained on.

`docs/warnings.md` has how often each rule fires on real EEG.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from eegops.dsp.features.spectral import BANDS
from eegops.dsp.preparation import Preparation
from eegops.dsp.steps import Batch, Layout
from eegops.inference.manifest import Baseline
from eegops.inference.monitoring.baseline import profile
from eegops.recordings.channels import scalp_channels
from eegops.recordings.read import named_channels
from eegops.recordings.recording import Channel

_AMPLITUDE_FACTOR = 2.0
_SPECTRUM_SHARE = 0.1
_KURTOSIS_FACTOR = 1.5

# Quantiles of scalp EEG from seven sites, for a baseline that lacks its own.
_USUAL_AMPLITUDE_UV = (5.0, 11.0, 18.0, 31.0, 95.0)
_USUAL_KURTOSIS = (2.7, 3.1, 3.6, 4.4, 7.9)

_MOST_WINDOWS = 256
_FEWEST_WHILE_LIVE = 5
_UNLIKE = "This recording is unlike the training data"
_DOUBT = "Until then, trust neither its events nor their absence."


class OutOfDistributionCheck:
    """Profiles windows spread evenly over a recording of any length, and keeps a few hundred."""

    def __init__(self, baseline: Baseline, preparation: Preparation) -> None:
        self._preparation, self._quantiles = preparation, dict(baseline.quantiles)
        self._quantiles.setdefault("kurtosis", _USUAL_KURTOSIS)
        self._usual_channels = baseline.channels or len(preparation.channels)
        padding = self._quantiles["flat_channels"][2]
        if baseline.channels is None and preparation.any_channels and padding > 0.1:
            # An older baseline took the rows that a recording lacked for flat channels.
            self._usual_channels = round(self._usual_channels * (1 - padding))
            self._quantiles |= {f"{band}_power": (0.0, 1.0) for band in BANDS}
            self._quantiles["amplitude_uv"] = _USUAL_AMPLITUDE_UV
        self._montage: dict[str, str] = {}
        self._values: dict[str, NDArray[np.float32]] = {}
        self._numbers = np.empty(0, np.intp)
        self._offered, self._stride = 0, 1

    def note_channels(self, sources: Sequence[Channel], used: Sequence[str]) -> None:
        """`sources` are the recording's channels, from which those `used` are derived."""
        if not self._preparation.any_channels:
            return
        if 2 * len(used) <= self._usual_channels:
            self._montage["channels"] = (
                f"This recording gives the model {len(used)} channel{'s' * (len(used) > 1)}, far "
                f"fewer than the {self._usual_channels} that it was mostly trained on. Seizures "
                "elsewhere on the head will be missed, and artefacts are harder to tell from "
                "them. Give the whole montage if there is one."
            )
        trained = named_channels(self._preparation.channels, self._preparation.rate_hz)
        if _on_the_scalp(trained) and not _on_the_scalp(sources):
            self._montage["electrodes"] = (
                f"{_UNLIKE}: its channels ({', '.join(c.name for c in sources[:4])}"
                f"{', ...' * (len(sources) > 4)}) are not named as scalp electrodes. If they are, "
                "give them their 10-20 names. If they are intracranial, or not EEG, use a model "
                "trained on such signals."
            )

    def observe(self, windows: Batch, layout: Layout) -> None:
        self.observe_some(len(windows), windows.__getitem__, layout)

    def observe_some(
        self, count: int, windows_of: Callable[[NDArray[np.bool_]], Batch], layout: Layout
    ) -> None:
        """Of `count` windows, only those that are profiled need be cut out."""
        numbers = self._offered + np.arange(count)
        self._offered += count
        while self._offered > _MOST_WINDOWS * self._stride:
            self._stride *= 2
        if not (wanted := numbers % self._stride == 0).any():
            return
        kept = self._numbers % self._stride == 0
        self._numbers = np.concatenate([self._numbers[kept], numbers[wanted]])
        self._values = {
            name: np.concatenate([self._values[name][kept], new]) if len(kept) else new
            for name, new in profile(windows_of(wanted), layout).items()
        }

    def findings(self, ended: bool = True) -> dict[str, str]:
        """A warning for each rule that fires. A live stream is not judged on its first seconds."""
        if not self._values:
            return dict(self._montage)
        # Flat channels have a warning of their own, and would pass for a low amplitude.
        sound = (self._numbers % self._stride == 0) & (self._values["flat_channels"] < 0.5)
        if sound.sum() < (1 if ended else _FEWEST_WHILE_LIVE):
            return dict(self._montage)
        values = {name: column[sound] for name, column in self._values.items()}
        found = {
            "amplitude": self._amplitude(float(np.median(values["amplitude_uv"]))),
            "spectrum": self._spectrum(values),
            "spikes": self._spikes(float(np.quantile(values["kurtosis"], 0.25))),
        }
        unlike = {rule: f"{_UNLIKE}: {why} {_DOUBT}" for rule, why in found.items() if why}
        return self._montage | unlike

    def warnings(self, ended: bool = True) -> list[str]:
        return list(self.findings(ended).values())

    def _amplitude(self, amplitude_uv: float) -> str | None:
        low_uv, *_, high_uv = self._quantiles["amplitude_uv"]
        if low_uv / _AMPLITUDE_FACTOR <= amplitude_uv <= high_uv * _AMPLITUDE_FACTOR:
            return None
        shown = np.format_float_positional(amplitude_uv, 2, fractional=False, trim="-")
        return (
            f"its amplitude is about {shown} µV, against {low_uv:.0f}-{high_uv:.0f} µV in "
            "training. Check its unit and gain, and that it is scalp EEG."
        )

    def _spectrum(self, values: dict[str, NDArray[np.float32]]) -> str | None:
        live = 1 - values["flat_channels"]
        shares = np.array([np.median(values[f"{band}_power"] / live) for band in BANDS])
        low, high = np.array([self._quantiles[f"{band}_power"] for band in BANDS])[:, [0, -1]].T
        # With the eyes shut, healthy alpha can hold most of the power, and leave delta little.
        high[list(BANDS).index("alpha")], low[list(BANDS).index("delta")] = 1, 0
        outside = np.abs(shares - np.clip(shares, low, high))
        if not outside.sum() > _SPECTRUM_SHARE:
            return None
        worst = int(outside.argmax())
        band, (from_hz, to_hz) = list(BANDS.items())[worst]
        least, *_, most = self._quantiles[f"{band}_power"]
        return (
            f"{shares[worst]:.0%} of its power is at {from_hz:g}-{to_hz:g} Hz, against "
            f"{100 * least:.0f}-{most:.0%} in training. Check its sampling rate and "
            "filters, and that it is EEG and not noise."
        )

    def _spikes(self, kurtosis: float) -> str | None:
        usual = self._quantiles["kurtosis"]
        if not kurtosis > _KURTOSIS_FACTOR * usual[3]:
            return None
        return (
            f"it is a train of sharp peaks nearly throughout, as ECG is (kurtosis {kurtosis:.0f} "
            f"or more, against about {usual[2]:.0f} in training). Check that it is EEG."
        )


def _on_the_scalp(channels: Sequence[Channel]) -> bool:
    return 2 * len(scalp_channels(channels)) >= len(channels)
