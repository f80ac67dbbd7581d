"""The formats that are known by their names: those that are read, and those that are not."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from eegops.recordings.formats import brainvision, mne_files, persyst
from eegops.recordings.recording import Recording

EDF_SUFFIXES = (".edf", ".bdf", ".rec", ".edf.gz", ".bdf.gz")


@dataclass(frozen=True)
class Format:
    """`read` and `parts` take a path and the name for messages. `parts` lists its other files."""

    read: Callable[[Path, str], Recording]
    parts: Callable[[Path, str], list[Path]] = lambda path, name: []


_FIF = Format(mne_files.read_fif, mne_files.fif_parts)
_NIHON_KOHDEN = Format(mne_files.read_nihon_kohden, mne_files.nihon_kohden_parts)
FORMATS = {
    ".vhdr": Format(brainvision.read_brainvision, brainvision.brainvision_parts),
    ".lay": Format(persyst.read_persyst, persyst.persyst_parts),
    ".set": Format(mne_files.read_eeglab, mne_files.eeglab_parts),
    ".gdf": Format(mne_files.read_gdf),
    ".fif": _FIF,
    ".fif.gz": _FIF,
}
# The header that each of these files belongs to.
HEADERS = {".eeg": (".vhdr", ".lay"), ".dat": (".lay", ".vhdr"), ".vmrk": (".vhdr",)}
HEADERS |= {".fdt": (".set",)}

_VENDOR = "Export it as EDF+ from {}."
_MNE = "Open it with mne.io.read_raw_{} and pass the Raw to eegops, or save that as FIF."
_NOT_READ = {
    (".e",): ("a Nicolet recording", _VENDOR.format("NicoletOne")),
    (".erd", ".stc"): ("a Natus (XLTEK) recording", _VENDOR.format("NeuroWorks")),
    (".trc",): ("a Micromed recording", _VENDOR.format("SystemPlus or BrainQuick")),
    (".ezdata", ".arc"): ("a Cadwell recording", _VENDOR.format("Arc")),
    (".rda", ".sdy"): ("a Compumedics recording", _VENDOR.format("ProFusion")),
    (".sig",): ("a Stellate recording", _VENDOR.format("Harmonie")),
    (".acq",): ("a Biopac recording", _VENDOR.format("AcqKnowledge")),
    (".smr", ".smrx"): ("a Spike2 recording", _VENDOR.format("Spike2")),
    (".easy", ".nedf"): ("a Neuroelectrics recording", _VENDOR.format("NIC")),
    (".ncs",): ("a Neuralynx recording", _MNE.format("neuralynx")),
    (".ns2", ".ns3", ".ns4", ".ns5", ".ns6"): ("a Blackrock recording", _MNE.format("nsx")),
    (".cnt",): ("a Neuroscan or ANT recording", _MNE.format("cnt or read_raw_ant")),
    (".cdt",): ("a Curry recording", _MNE.format("curry")),
    (".mff",): ("an EGI recording", _MNE.format("egi")),
    (".mefd", ".mef"): ("a MEF recording", "Convert it to EDF+, for example with pymef."),
    (".nwb",): ("an NWB file", "Convert it to EDF+, for example with pynwb."),
    (".xdf", ".xdfz"): ("an XDF file", "Export its EEG stream as EDF+, for example from MNELAB."),
    (".hea",): ("a WFDB record", "Convert it to EDF with WFDB's mit2edf."),
    (".muse",): ("a Muse recording", "Convert it to CSV with Mind Monitor or MuseLab."),
    (".mat",): ("a MATLAB file", "Save its samples as CSV, or from EEGLAB as a .set file."),
    (".h5", ".hdf5"): ("an HDF5 file", "Save its samples as EDF+, CSV or .npy."),
    (".dcm",): ("a DICOM file", _VENDOR.format("the program that recorded it")),
    (".zip", ".7z", ".rar", ".tar", ".tgz", ".tar.gz"): ("an archive", "Unpack it."),
    ("-epo.fif", "_epo.fif", "-ave.fif", "_ave.fif"): (
        "a FIF file of epochs or averages",
        "Give the continuous recording.",
    ),
}


def format_of(path: Path) -> Format | None:
    """The format of a file that is neither EDF nor text, by its name."""
    lower = path.name.lower()
    if lower.endswith(".eeg") and mne_files.NIHON_KOHDEN_MAGIC.match(head_of(path, 16)):
        return _NIHON_KOHDEN
    return next((one for suffix, one in FORMATS.items() if lower.endswith(suffix)), None)


def stem_of(file: str) -> str:
    """A recording's name or path without its suffix."""
    suffixes = "edf|bdf|rec|txt|csv|tsv|npy|vhdr|lay|set|gdf|fif|eeg"
    return re.sub(rf"(?i)\.({suffixes})(\.gz)?$", "", file)


def why_not_read(path: Path) -> str | None:
    """What a file of a known format that is not read is, and how to export it."""
    for suffixes, (what, remedy) in _NOT_READ.items():
        if path.name.lower().endswith(suffixes):
            return f"{what}, which eegops does not read. {remedy}"
    if path.suffix.lower() in (".eeg", ".fdt") and not format_of(path):
        return (
            "a file of samples with no header (.vhdr, .lay or .set) beside it, or a Nicolet, Natus "
            "or Neuroscan recording. Add the header, or export it as EDF+."
        )
    return None


def header_of(path: Path) -> Path | None:
    """The header beside a file of samples or markers, if it has one."""
    suffixes = HEADERS.get(path.suffix.lower(), ())
    headers = (path.with_suffix(case(one)) for one in suffixes for case in (str.lower, str.upper))
    return next((header for header in headers if header.is_file()), None)


def head_of(path: Path, size: int) -> bytes:
    """The first bytes of a file, or none if it cannot be opened."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(size)
    except OSError:
        return b""
