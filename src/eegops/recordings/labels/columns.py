"""Say what each column of a table of labels holds, and so what each row means.

A column that is not understood joins the row's label, and so makes the row uncertain.
"""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import Literal

from eegops.errors import EegopsError
from eegops.recordings.labels.note_meaning import Meaning, NoteKind, note_meaning
from eegops.recordings.recording import Recording
from eegops.recordings.szcore import is_seizure_code
from eegops.recordings.tables.table import NoHeaderError, Table, TextRow, heading_key, read_table
from eegops.recordings.tables.times import TimeColumn, TimedRow, no_recording
from eegops.recordings.tables.workbook import read_sheet
from eegops.recordings.text import is_missing, parse_number
from eegops.settings import DataSettings

TableKind = Literal["manifest", "truth", "detections"]

# The headings of each role, as `heading_key` reduces them, best first.
_HEADINGS = {
    "file": "file filename path",
    "patient": "patient patientid subject subjectid participantid",
    "site": "site",
    "rater": "rater reader annotator reviewer",
    "rate_hz": "ratehz rate samplingrate samplingratehz",
    "seizure": "seizure isseizure hasseizure seizures nseizures",
    "channels": "channels",
    "label": "label class eventtype trialtype value annotation description event type subtype"
    " seizuretype",
    # Standard layouts have these, and they do not change what a row means.
    "ignore": "date datetime recordingduration recordinggaps decision channel sample responsetime"
    " stimfile lateralization localization vigilance age sex gender session run task",
}
_ROLES = {key: role for role, keys in _HEADINGS.items() for key in keys.split()}
_TIME_HEADING = re.compile(
    r"(?:seizure|sz|event)?(?:(?P<onset>onset|start|begin|time)|(?P<offset>offset|end|stop)"
    r"|(?P<duration>duration))(?:time)?(?:in)?(?:s|secs?|seconds|(?P<unit>ms|min|sample)s?)?"
)
_FLAGS = {"yes": True, "true": True, "y": True, "no": False, "false": False, "n": False}
_TSE_COLUMNS = {"1": "onset", "2": "offset", "3": "label", "4": "confidence"}
_NUMBER_OR_TIME = re.compile(r"[-+]?\d[-\d.,: ]*|.*\d:\d\d:\d\d.*")
_NO_LABEL = "(no label)"


class UnknownColumnsError(EegopsError):
    """A table lacks the columns that are needed. It has the `headings` that are not understood."""

    def __init__(self, path: Path, needed: str, cells: Sequence[str]) -> None:
        has_header = not any(_NUMBER_OR_TIME.fullmatch(cell) for cell in cells)
        names = [cell if has_header and cell else str(n + 1) for n, cell in enumerate(cells)]
        self.headings = tuple(name for name in names if not _role(name, {}))
        lines = "".join(f"\n    {json.dumps(h, ensure_ascii=False)}: label" for h in self.headings)
        super().__init__(
            f"{path} has no header row that names {needed}. Add one, or say in params.yaml what "
            "each column holds (file, patient, onset, offset, duration, label, ignore, ...):"
            f"\ndata:\n  columns:{lines or ' {}'}"
        )


@dataclass(frozen=True)
class LabelTable(Table):
    """A table with the headings of each role. A time's role may end in its unit: `onset_ms`."""

    kind: TableKind
    data: DataSettings
    roles: Mapping[str, str]

    def column(self, role: str) -> str:
        return next((heading for heading, own in self.roles.items() if own == role), "")

    @cached_property
    def unknown(self) -> tuple[str, ...]:
        filled = (h for h in self.headings if not all(is_missing(r.text(h)) for r in self.rows))
        return tuple(heading for heading in filled if heading not in self.roles)

    @property
    def class_column(self) -> str:
        heading = self.column("label")
        is_class = heading_key(heading) in ("label", "class") or heading in self.data.columns
        return heading if is_class else ""

    @property
    def has_times(self) -> bool:
        return bool(self._time_columns["onset"])

    def times(
        self, row: TextRow, recording: Callable[[], Recording] = no_recording
    ) -> list[TimedRow]:
        """List a row's sets of times. A wide table has several: onset1, offset1, onset2 ..."""
        onsets, offsets, durations = self._time_columns.values()
        if offsets and self.kind == "manifest":
            durations = []  # beside an end, that is most likely the recording's
        sets = zip_longest(onsets, offsets, durations, fillvalue=TimeColumn())
        return [TimedRow(row, a, b, c, self.column("date"), recording) for a, b, c in sets]

    def describe(self, row: TextRow, is_timed: bool = True) -> tuple[str, Meaning, tuple[str, ...]]:
        """Return a row's cells as one note, its meaning, and the unknown columns that it has."""
        flag = _flag(row.text(self.column("seizure")))
        if flag is False and is_timed and self._numbers_seizures:
            flag = None
        headings = [h for h in self._note_columns if self._is_filled(row, h)]
        cells = {h: row.text(h) for h in headings if h != self.column("seizure") or flag is None}
        text = ", ".join(
            dict.fromkeys(_cell_note(h, cell, self.roles) for h, cell in cells.items())
        )
        if flag is False or not (text or flag or is_timed):
            return "no seizure", note_meaning("no seizure", DataSettings()), ()
        if not text and flag is None and self._has_flags:  # a blank is no tick
            text = f"{self.column('seizure')}="
        if not text and (flag or self._lists_seizures):
            return "seizure", Meaning(NoteKind.SEIZURE), ()
        if not text and row.text(self.column("label")):
            return "n/a", Meaning(NoteKind.OTHER), ()
        is_typed = any(self.roles.get(heading) == "label" for heading in cells)
        text = text or _NO_LABEL
        in_list = flag or self.kind == "manifest" or self._lists_seizures or not is_typed
        meaning = note_meaning(text, self.data, in_list or self._has_binary_labels)
        if is_seizure_code(text) and not meaning.settled:
            meaning = Meaning(NoteKind.SEIZURE)
        return text, meaning, tuple(heading for heading in cells if heading in self.unknown)

    def _is_filled(self, row: TextRow, heading: str) -> bool:
        is_label = self.roles.get(heading) == "label"  # as a label, "none" is no empty cell
        return not is_missing(cell := row.text(heading)) or (is_label and cell.lower() == "none")

    @cached_property
    def _has_flags(self) -> bool:
        return not all(is_missing(row.text(self.column("seizure"))) for row in self.rows)

    @cached_property
    def _has_binary_labels(self) -> bool:
        labels = {row.text(self.column("label")) for row in self.rows}
        return labels <= {"0", "1"} and labels.isdisjoint(self.data.seizure_words)

    @cached_property
    def _numbers_seizures(self) -> bool:
        """Whether the column `seizure` goes above 1, so that its 0 may be the first one."""
        return any((parse_number(r.text(self.column("seizure"))) or 0) > 1 for r in self.rows)

    @cached_property
    def _time_columns(self) -> dict[str, list[TimeColumn]]:
        columns: dict[str, list[TimeColumn]] = {"onset": [], "offset": [], "duration": []}
        for heading in self.headings:
            role, _, unit = self.roles.get(heading, "").partition("_")
            if role in columns:
                columns[role].append(TimeColumn(heading, unit))
        return columns

    @cached_property
    def _lists_seizures(self) -> bool:
        """Whether a row is a seizure unless it says otherwise, as opposed to any kind of event."""
        onsets = [column.heading for column in self._time_columns["onset"]]
        is_chosen = self.kind == "detections" or any(h in self.data.columns for h in onsets)
        names = (*map(heading_key, self.roles), self.path.stem.lower()[-8:])
        is_named = any(name.startswith(("seizure", "sz")) for name in names)
        if self.kind == "manifest":  # with only a "start", it may be a list of recordings
            return is_named or is_chosen or any("onset" in heading.lower() for heading in onsets)
        return is_named or (is_chosen and not self.column("label"))

    @cached_property
    def _note_columns(self) -> list[str]:
        headings = [h for h in self.headings if self.roles.get(h, "label") in ("label", "seizure")]
        # MNE-BIDS numbers each `trial_type` in `value`, from 1.
        kind, value, codes = self.heading("trial_type"), self.heading("value"), defaultdict(set)
        for row in self.rows:
            codes[row.text(kind)].add(parse_number(row.text(value)))
        if kind and all(len(own) == 1 and all(own) for own in codes.values()):
            return [heading for heading in headings if heading != value]
        return headings


def read_label_table(path: Path, data: DataSettings, kind: TableKind) -> LabelTable:
    """Read a manifest or a table of events, as text or from a workbook."""
    is_tse = path.suffix.lower() in (".tse", ".tse_bi")
    chosen = {heading_key(h) or h: r for h, r in (_TSE_COLUMNS if is_tse else data.columns).items()}
    needed = "file" if kind == "manifest" else "onset"

    def is_header(cells: Sequence[str]) -> bool:
        # A row such as `15, 0, onset` is no header.
        has_numbers = any(_NUMBER_OR_TIME.fullmatch(cell) for cell in cells)
        if has_numbers and list(cells) != [str(n + 1) for n in range(len(cells))]:
            return False
        return any(_role(cell, chosen).partition("_")[0] == needed for cell in cells if cell)

    try:
        if path.suffix.lower() == ".xlsx":
            table = read_sheet(path, is_header)
        else:
            table = read_table(path, is_header, data.encoding, numbered=True)
    except NoHeaderError as error:
        raise UnknownColumnsError(path, f"the {needed}", error.cells) from None
    roles = _assign_roles(table, chosen, kind)
    return LabelTable(table.path, table.headings, table.rows, kind, data, roles)


def _role(heading: str, chosen: Mapping[str, str]) -> str:
    key = heading_key(heading) or heading
    if key not in chosen and (time := _TIME_HEADING.fullmatch(re.sub(r"\d", "", key))):
        role = next(role for role in ("onset", "offset", "duration") if time[role])
        return f"{role}_{time['unit']}".replace("sample", "samples") if time["unit"] else role
    return chosen.get(key) or _ROLES.get(key, "")


def _assign_roles(table: Table, chosen: Mapping[str, str], kind: TableKind) -> dict[str, str]:
    """Give each role to the best of its headings. The others are left unknown."""
    roles, taken = {}, dict[str, str]()
    ranks = {key: rank for rank, key in enumerate(_ROLES)}
    keys = {heading: heading_key(heading) or heading for heading in table.headings}

    def rank(heading: str) -> tuple[bool, bool, bool, int]:
        key = keys[heading]
        is_vague = not re.search("onset|offset", key)  # "start" may be the recording's
        return key not in chosen, "seizure" not in key, is_vague, ranks.get(key, 0)

    for heading in sorted(keys, key=rank):
        key = keys[heading]
        role, family = _role(heading, chosen), re.sub(r"\d", "", key)
        best = taken.setdefault(role.partition("_")[0], family)
        if role and (best == family or key in chosen or role in ("label", "ignore")):
            roles[heading] = role
        elif best.startswith("seizure") and key in ("starttime", "endtime"):  # the recording's
            roles[heading] = "ignore"
    # These are understood only in a standard layout, or in a detector's output.
    is_standard = table.heading("eventType") or table.heading("stop_time") or kind == "detections"
    if is_standard and (heading := table.heading("confidence")):
        roles.setdefault(heading, "confidence")
    if table.heading("decision") and (heading := table.heading("model")):
        roles.setdefault(heading, "model")
    elif "decision" not in chosen:
        roles.pop(table.heading("decision"), None)
    if table.headings[0] == "1" and "1" not in chosen:  # pandas' index
        roles["1"] = "ignore"
    return roles


def _flag(cell: str) -> bool | None:
    number = parse_number(cell)
    is_count = number is not None and number >= 0 and number.is_integer()
    return bool(number) if is_count else _FLAGS.get(cell.lower())


def _cell_note(heading: str, cell: str, roles: Mapping[str, str]) -> str:
    """Word a cell as part of a note. A number or a yes says nothing without its heading."""
    is_alone = [h for h, role in roles.items() if role == "label"] == [heading]
    is_bare = _NUMBER_OR_TIME.fullmatch(cell) or cell.lower() in _FLAGS
    return f"{heading}={cell}" if is_bare and not is_alone else " ".join(cell.split())
