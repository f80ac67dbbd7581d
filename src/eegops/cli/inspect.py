"""`eegops inspect`: what a file holds, and what is odd in it."""

from dataclasses import asdict, replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eegops.cli.command import Reply
from eegops.cli.tables import table

if TYPE_CHECKING:
    from eegops.recordings.quality import ChannelQuality
    from eegops.recordings.recording import Channel, Recording

_MOST_ROWS_SHOWN = 20
# Samples are read at some rate even where none is known. Nothing that rests on it is shown.
_STAND_IN_RATE_HZ = 100.0
_RATE_MEASURES = ("rate_hz", "mains_50_share", "mains_60_share")


def inspect(
    file: Annotated[Path, typer.Argument(help="A recording: EDF, a vendor's file, text or .npy.")],
    rate: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="The sampling rate of a file that does not state one."),
    ] = None,
) -> Reply:
    """Show what a file holds, and what is odd in it."""
    from eegops.recordings.read import UnknownRateError, read

    try:
        report = _report(read(file, rate))
    except UnknownRateError:
        note = "The file states no sampling rate, so its duration is unknown. Give --rate."
        recording = read(file, _STAND_IN_RATE_HZ)
        report = _report(replace(recording, warnings=(*recording.warnings, note)))
        report["duration_s"] = None
        for channel in report["channels"]:
            channel.update(dict.fromkeys(_RATE_MEASURES))
    return Reply(report, _lines(report))


def _report(recording: "Recording") -> dict[str, Any]:
    from eegops.recordings.montage import available, derive, unused_channels
    from eegops.recordings.quality import channel_quality, quality_warnings

    qualities = channel_quality(recording)
    ends = [(a.onset_s + a.duration_s, b.onset_s) for a, b in pairwise(recording.segments)]
    names = available(recording.channels)
    sources = derive(names, recording.channels, recording.name).sources if names else ()
    return {
        "file": recording.name,
        "duration_s": recording.duration_s,
        "channels": [
            _channel(channel, quality, recording.duration_s)
            for channel, quality in zip(recording.channels, qualities, strict=True)
        ],
        "montage": list(names),
        "channels_unused": unused_channels(recording.channels, sources),
        "gaps": [{"onset_s": end, "duration_s": round(resume - end, 7)} for end, resume in ends],
        "annotations": [
            {"onset_s": note.onset_s, "duration_s": note.duration_s, "text": note.label}
            for note in recording.annotations
        ],
        "warnings": [*recording.warnings, *quality_warnings(recording, qualities)],
    }


def _channel(channel: "Channel", quality: "ChannelQuality", duration_s: float) -> dict[str, Any]:
    measures = {
        key: value if quality.finite else None
        for key, value in asdict(quality).items()
        if key not in ("index", "name", "finite")
    }
    return {
        "label": channel.label,
        "name": channel.name,
        "rate_hz": channel.rate_hz,
        "unit": channel.unit,
        "samples": round(duration_s * channel.rate_hz),
        **measures,
    }


def _lines(report: dict[str, Any]) -> list[Any]:
    channels, duration_s = report["channels"], report["duration_s"]
    length = f"{channels[0]['samples']} samples" if duration_s is None else f"{duration_s:g} s"
    lines: list[Any] = [f"{report['file']}: {len(channels)} channel(s), {length}"]
    if channels:
        keys = ("label", "name", "rate_hz", "unit", "mean", "std")
        lines.append(table(keys, ([_short(channel[key]) for key in keys] for channel in channels)))
        lines.append(f"A model can use: {', '.join(report['montage']) or 'no channel'}")
        if report["channels_unused"]:
            lines.append(f"No model uses: {', '.join(report['channels_unused'])}")
    for kind in ("gaps", "annotations"):
        if rows := report[kind]:
            shown = [list(row.values()) for row in rows[:_MOST_ROWS_SHOWN]]
            lines += ["", f"{kind.capitalize()}: {len(rows)}", table(list(rows[0]), shown)]
            if len(rows) > len(shown):
                lines.append(f"Add --json for the other {len(rows) - len(shown)}.")
    return lines + [f"Warning: {warning}" for warning in report["warnings"]]


def _short(value: Any) -> Any:
    return f"{value:.6g}" if isinstance(value, float) else value


COMMANDS = [inspect]
