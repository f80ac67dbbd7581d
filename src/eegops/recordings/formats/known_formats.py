"""Recognise file formats by name: those that eegops reads, and those it advises exporting."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from eegops.recordings.formats import brainvision, mne_files, persyst
from eegops.recordings.formats.saved_recording import SAVED_SUFFIX, read_saved
from eegops.recordings.recording import Recording

EDF_SUFFIXES = (".edf", ".bdf", ".rec", ".edf.gz", ".bdf.gz")


@dataclass(frozen=True)
class Format:
    """A reader, and `parts`, which lists companion files. Both take a path and a display name."""

    read: Callable[[Path, str], Recording]
    parts: Callable[[Path, str], list[Path]] = lambda path, name: []


_FIF = Format(mne_files.read_fif, mne_files.fif_companions)
_NIHON_KOHDEN = Format(mne_files.read_nihon_kohden, mne_files.nihon_kohden_companions)
_FORMATS = {
    ".vhdr": Format(brainvision.read_brainvision, brainvision.brainvision_companions),
    ".lay": Format(persyst.read_persyst, persyst.persyst_companions),
    ".set": Format(mne_files.read_eeglab, mne_files.eeglab_companions),
    ".gdf": Format(mne_files.read_gdf),
    ".fif": _FIF,
    ".fif.gz": _FIF,
    SAVED_SUFFIX: Format(read_saved),
}
# The headers that a sample or marker file may belong to.
_HEADER_SUFFIXES = {
    ".eeg": (".vhdr", ".lay", ".ahdr"),
    ".dat": (".lay", ".vhdr"),
    ".vmrk": (".vhdr",),
    ".fdt": (".set",),
}

_VENDOR_ADVICE = "Export it as EDF+ from {}."
_MNE_ADVICE = "Open it with mne.io.read_raw_{} and pass the Raw to eegops, or save that as FIF."
_UNSUPPORTED = {
    (".e",): ("a Nicolet recording", _VENDOR_ADVICE.format("NicoletOne")),
    (".erd", ".stc"): ("a Natus (XLTEK) recording", _VENDOR_ADVICE.format("NeuroWorks")),
    (".trc",): ("a Micromed recording", _VENDOR_ADVICE.format("SystemPlus or BrainQuick")),
    (".ezdata", ".arc"): ("a Cadwell recording", _VENDOR_ADVICE.format("Arc")),
    (".rda", ".sdy"): ("a Compumedics recording", _VENDOR_ADVICE.format("ProFusion")),
    (".sig",): ("a Stellate recording", _VENDOR_ADVICE.format("Harmonie")),
    (".acq",): ("a Biopac recording", _VENDOR_ADVICE.format("AcqKnowledge")),
    (".smr", ".smrx"): ("a Spike2 recording", _VENDOR_ADVICE.format("Spike2")),
    (".easy", ".nedf"): ("a Neuroelectrics recording", _VENDOR_ADVICE.format("NIC")),
    (".ncs",): ("a Neuralynx recording", _MNE_ADVICE.format("neuralynx")),
    (".ns2", ".ns3", ".ns4", ".ns5", ".ns6"): ("a Blackrock recording", _MNE_ADVICE.format("nsx")),
    (".cnt",): ("a Neuroscan or ANT recording", _MNE_ADVICE.format("cnt or read_raw_ant")),
    (".cdt",): ("a Curry recording", _MNE_ADVICE.format("curry")),
    (".ahdr", ".amrk"): (
        "a BrainVision recording in the .ahdr form",
        _MNE_ADVICE.format("brainvision"),
    ),
    (".mff",): ("an EGI recording", _MNE_ADVICE.format("egi")),
    (".mefd", ".mef"): ("a MEF recording", "Convert it to EDF+, for example with pymef."),
    (".nwb",): ("an NWB file", "Convert it to EDF+, for example with pynwb."),
    (".xdf", ".xdfz"): ("an XDF file", "Export its EEG stream as EDF+, for example from MNELAB."),
    (".hea",): ("a WFDB record", "Convert it to EDF with WFDB's mit2edf."),
    (".muse",): ("a Muse recording", "Convert it to CSV with Mind Monitor or MuseLab."),
    (".mat",): ("a MATLAB file", "Save its samples as CSV, or from EEGLAB as a .set file."),
    ("-annot.fif", "_annot.fif"): ("MNE's annotations", "Save them as NAME_annotations.txt."),
    (".npz",): ("a NumPy archive (.npz)", "Save the array of samples alone, with numpy.save."),
    (".h5", ".hdf5"): ("an HDF5 file", "Save its samples as EDF+, CSV or .npy."),
    (".dcm",): ("a DICOM file", _VENDOR_ADVICE.format("the program that recorded it")),
    (".zip", ".7z", ".rar", ".tar", ".tgz", ".tar.gz"): ("an archive", "Unpack it."),
    ("-epo.fif", "_epo.fif", "-ave.fif", "_ave.fif"): (
        "a FIF file of epochs or averages",
        "Give the continuous recording.",
    ),
}
# In a folder these are usually no recordings, so they are named only when one is opened.
_NOT_SIGNAL_FILES = {
    (".xlsx", ".xlsm", ".xls"): ("an Excel workbook", "Save the sheet of samples as CSV."),
    (".ods",): ("an OpenDocument spreadsheet", "Save the sheet of samples as CSV."),
    (".pkl", ".pickle", ".joblib", ".pt"): ("a Python pickle", "Save its samples as CSV or .npy."),
    (".feather", ".arrow"): ("a Feather (Arrow) file", "Save it as Parquet or CSV."),
    (".rds", ".rdata"): ("an R data file", "Save its samples as CSV."),
    (".wav",): ("a WAV file", "Save its samples as CSV or .npy."),
    (".bz2", ".xz", ".zst"): ("compressed by bzip2, xz or Zstandard", "Unpack it, or use gzip."),
}


def identify_format(path: Path) -> Format | None:
    """Identify a format other than EDF or text by the file's name, or return None."""
    lower = path.name.lower()
    if lower.endswith(".eeg") and mne_files.NIHON_KOHDEN_MAGIC.match(read_head(path, 16)):
        return _NIHON_KOHDEN
    return next((known for suffix, known in _FORMATS.items() if lower.endswith(suffix)), None)


def recording_stem(file: str) -> str:
    """Strip the format's suffix from a recording's name or path."""
    suffixes = "edf|bdf|rec|txt|csv|tsv|npy|vhdr|lay|set|gdf|fif|eeg|eegops|parquet"
    return re.sub(rf"(?i)\.({suffixes})(\.gz)?$", "", file)


def unsupported_reason(path: Path) -> str | None:
    """Name a known but unsupported format and say how to export it, or return None."""
    for suffixes, (what, remedy) in _UNSUPPORTED.items():
        if path.name.lower().endswith(suffixes):
            return f"{what}, which eegops does not read. {remedy}"
    if path.suffix.lower() in (".eeg", ".fdt") and not identify_format(path):
        return (
            "a file of samples with no header (.vhdr, .lay or .set) beside it, or a Nicolet, Natus "
            "or Neuroscan recording. Add the header, or export it as EDF+."
        )
    return None


def not_signal_reason(path: Path) -> str | None:
    """Name a general-purpose format that no samples are read from, or return None."""
    for suffixes, (what, remedy) in _NOT_SIGNAL_FILES.items():
        if path.name.lower().endswith(suffixes):
            return f"{what}, from which eegops reads no signal. {remedy}"
    return None


def find_header_file(path: Path) -> Path | None:
    """Find the header beside a sample or marker file, or return None."""
    suffixes = _HEADER_SUFFIXES.get(path.suffix.lower(), ())
    headers = (path.with_suffix(case(s)) for s in suffixes for case in (str.lower, str.upper))
    return next((header for header in headers if header.is_file()), None)


def read_head(path: Path, size: int) -> bytes:
    """Read the first `size` bytes of a file, or no bytes if it cannot be opened."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(size)
    return b""
