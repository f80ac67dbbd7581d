"""The spec of an imported network. `docs/importing.md` describes each key."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import yaml
from pydantic import BeforeValidator, Field, ValidationError

from eegops.dsp.preparation import Preparation
from eegops.errors import EegopsError, some, unknown
from eegops.recordings.channels import EARS, canonical_name, is_electrode
from eegops.recordings.limits import MAX_CHANNELS, MIN_EEG_RATE_HZ
from eegops.reporting import warn
from eegops.settings import Section

_MAX_RATE_HZ, _MAX_WINDOW_S = 20_000, 3600
_MAX_WINDOW_SAMPLES = 50_000_000


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it takes a number")
    return value


_Listed = BeforeValidator(_as_list)
_Positive = Annotated[float, BeforeValidator(_not_boolean), Field(gt=0)]
_Position = Annotated[int, BeforeValidator(_not_boolean), Field(ge=0)]
_Text = Annotated[str, Field(pattern=r"\w")]
OutputAxis = Literal["time", "class"]


class Spec(Section):
    rate_hz: Annotated[_Positive, Field(ge=MIN_EEG_RATE_HZ, le=_MAX_RATE_HZ)]
    channels: Annotated[tuple[str, ...], Field(min_length=1, max_length=MAX_CHANNELS)]
    window_s: Annotated[_Positive, Field(le=_MAX_WINDOW_S)]
    step_s: _Positive | None = None
    reference: Literal["average", "as recorded"] | None = None
    highpass_hz: _Positive | None = None
    lowpass_hz: _Positive | None = None
    notch_hz: _Positive | None = None
    scale: Literal["zscore", "none"] | None = None
    output: Literal["probability", "logit"] = "probability"
    threshold: Annotated[_Positive, Field(lt=1)] = 0.5
    trained_on: Annotated[tuple[_Text, ...] | None, _Listed] = None
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]{0,59}$")] | None = None
    # These settle what a graph leaves open.
    input_axes: tuple[Literal["channels", "samples"], ...] | None = None
    output_name: str | None = None
    output_axes: Annotated[tuple[OutputAxis, ...] | None, _Listed] = None
    seizure_class: Annotated[tuple[_Position, ...] | None, Field(min_length=1), _Listed] = None

    @property
    def window(self) -> int:
        """The length of the network's window, in samples."""
        return round(self.window_s * self.rate_hz)

    @property
    def preparation(self) -> Preparation:
        suffix = "-Avg" if self.reference == "average" else ""
        channels = tuple(canonical_name(label) + suffix for label in self.channels)
        return Preparation(self.rate_hz, channels, self.highpass_hz, self.lowpass_hz, self.notch_hz)


def load_spec(source: Path | Mapping[str, Any]) -> Spec:
    """Read a spec from a YAML file or a mapping, and check all that needs no graph."""
    where = f"The spec {source}" if isinstance(source, Path) else "The spec"
    values = _read(source) if isinstance(source, Path) else source
    plain = {
        str(key): value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        for key, value in values.items()
    }
    if isinstance(plain.get("trained_on"), list | tuple):
        plain["trained_on"] = [str(v) if isinstance(v, Path) else v for v in plain["trained_on"]]
    try:
        spec = _validated(plain)
        _check_channels(spec)
        _check_times(spec)
        for key in ("input_axes", "output_axes", "seizure_class"):
            if (listed := getattr(spec, key)) and len(set(listed)) < len(listed):
                raise EegopsError(f"{key} lists a value twice. Give each once.")
        if spec.input_axes is not None and len(spec.input_axes) != 2:
            raise EegopsError("input_axes is [channels, samples] or [samples, channels].")
    except EegopsError as error:
        raise EegopsError(f"{where} is wrong. {error}") from None
    return spec


def _read(path: Path) -> dict[Any, Any]:
    if not path.is_file():
        raise EegopsError(f"There is no spec {path}. Give a YAML file of 'key: value' lines.")
    try:
        values = yaml.safe_load(content := path.read_bytes())
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        cause = " ".join(str(error).split())
        raise EegopsError(f"{path} is not valid YAML in UTF-8: {cause}. Correct it.") from error
    if not isinstance(values, dict):
        raise EegopsError(
            f"{path} must hold 'key: value' lines for rate_hz, channels and window_s."
        )
    # YAML would keep the last in silence.
    root: Any = yaml.compose(content, yaml.SafeLoader)
    keys = Counter(key.value for key, _ in root.value)
    if repeated := [key for key, count in keys.items() if count > 1]:
        raise EegopsError(f"{path} gives {some(repeated)} more than once. Keep one.")
    return values


def _validated(values: dict[str, Any]) -> Spec:
    for key in values:
        if key not in Spec.model_fields:
            raise unknown("key", key, Spec.model_fields)
    try:
        return Spec.model_validate(values)
    except ValidationError as error:
        faults = error.errors()
    if missing := [str(fault["loc"][0]) for fault in faults if fault["type"] == "missing"]:
        raise EegopsError(f"It lacks {' and '.join(missing)}, which every spec must give.")
    key, cause = str(faults[0]["loc"][0]), faults[0]["msg"].removeprefix("Value error, ")
    if faults[0]["type"] == "tuple_type":
        cause = "it takes a list, in square brackets"
    elif key == "name":
        cause = "it takes up to 60 letters, digits, '_', '.' and '-'"
    raise EegopsError(f"{key} cannot be {faults[0]['input']!r:.60}: {cause}.")


def _check_channels(spec: Spec) -> None:
    names = [canonical_name(label) for label in spec.channels]
    labelled = list(zip(spec.channels, names, strict=True))
    if strange := [repr(label) for label, name in labelled if not _is_derivable(name)]:
        raise EegopsError(
            f"channels holds {some(strange)}, which eegops does not know. Give electrodes of the "
            "10-10 system, such as Fp1, or pairs of two, such as Fp1-F7."
        )
    averaged = [label for label in spec.channels if label.upper().endswith(("-AVG", "-AV", "-CAR"))]
    if averaged and spec.reference != "average":
        raise EegopsError(f"For {averaged[0]}, give the electrode, and add 'reference: average'.")
    unfit = [label for label, name in labelled if "-" in name or name in EARS]
    if spec.reference == "average" and (unfit or len(names) < 2):
        raise EegopsError(
            "'reference: average' takes two or more scalp electrodes, and channels holds "
            f"{some(unfit or spec.channels, 3)}. Leave it out, or list the electrodes."
        )
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if electrodes := [label for label, name in labelled if name in repeated and "-" not in name]:
        raise EegopsError(f"channels names an electrode twice: {some(electrodes)}. Give each once.")
    if repeated:  # CHB-MIT has T8-P8 twice, and so have networks that take all of its channels
        warn(f"The spec lists {some(repeated)} more than once, and the network will get it so.")


def _is_derivable(name: str) -> bool:
    first, _, second = name.partition("-")
    return name in EARS or (is_electrode(name) and first != second and "-" not in second)


def _check_times(spec: Spec) -> None:
    for key in ("highpass_hz", "lowpass_hz", "notch_hz"):
        if (corner_hz := getattr(spec, key)) and corner_hz >= spec.rate_hz / 2:
            raise EegopsError(
                f"{key} is {corner_hz:g}, and must be below the Nyquist frequency of "
                f"{spec.rate_hz / 2:g} Hz, which is half of rate_hz. Lower it, or leave it out."
            )
    if spec.highpass_hz and spec.lowpass_hz and spec.highpass_hz >= spec.lowpass_hz:
        raise EegopsError(
            f"highpass_hz ({spec.highpass_hz:g}) must be below lowpass_hz ({spec.lowpass_hz:g})."
        )
    if spec.window < 2 or spec.window * len(spec.channels) > _MAX_WINDOW_SAMPLES:
        raise EegopsError(
            f"A window_s of {spec.window_s:g} is {spec.window:,} sample(s) of each channel. Give "
            "it in seconds."
        )
    if spec.step_s and (spec.step_s > spec.window_s or round(spec.step_s * spec.rate_hz) < 1):
        raise EegopsError(
            f"step_s is {spec.step_s:g}. Give from one sample up to window_s ({spec.window_s:g}), "
            "so that no signal is skipped."
        )
