"""The Bern-Barcelona data set: pairs of intracranial channels, focal or not. It has no seizures."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from eegops.datasets.sources import download
from eegops.datasets.sources.bonn import UPF_ADDRESS, UPF_TERMS
from eegops.datasets.sources.download import Address, DownloadError, Fetcher, RemoteFile
from eegops.datasets.sources.raw_folder import ListedRecording
from eegops.datasets.sources.source import Source
from eegops.errors import EegopsError
from eegops.files import sha256_file
from eegops.reporting import logger

RATE_HZ = 512.0
FORM: dict[str, Any] = {
    "rate_hz": RATE_HZ,
    "segment_samples": 1024,
    "labels": ("N", "F"),
    "positive_label": "F",
    "default_task": "N-F",
}

_PAIR = re.compile(r"Data_([FN])_Ind_?(\d{4})\.(?:txt|csv)", re.IGNORECASE)
_OLDER_ADDRESS = "https://repositori.upf.edu/bitstream/handle/10230/42829/"
_UPF_BITSTREAMS = {
    "F_Ind_1_750": "5540ac21-18a1-402b-96c7-aff5bb2cf6c5",
    "F_Ind_751_1500": "fb43b95b-1978-4212-b108-cf5cd79f97d3",
    "F_Ind_1501_2250": "8ef04a94-50ab-4a1b-b751-b94d14ceb286",
    "F_Ind_2251_3000": "0d78fecc-f640-4f66-828a-a0a3523f6563",
    "F_Ind_3001_3750": "093776be-8029-4993-832e-235dab8a1016",
    "N_Ind_1_750": "b7ea5b39-1371-44ac-9efa-15d90fe4cffa",
    "N_Ind_751_1500": "ad3720e5-1384-429f-ac95-a77ffe876669",
    "N_Ind_1501_2250": "560640ed-cb31-443a-a8a4-968299a03252",
    "N_Ind_2251_3000": "c5cba854-df35-45f6-a3d7-05f618ab0f3b",
    "N_Ind_3001_3750": "77ba92df-1d28-414a-b0f6-1ce4607e7db4",
}
_SHA256 = {
    "F_Ind_1_750": "a30db11e7800fb39be9948a6822e9f4534dd4c84945141c80a98ffaf5e6d8228",
    "F_Ind_751_1500": "58fd7779a1eeee89edde47b234ed856eac3f08731cc366e388e84c8a0dc3bac9",
    "F_Ind_1501_2250": "d690fdd571ca4a2bbba6c34edf9fe7fd769ab9d92f83132985fca1e90e8c9f31",
    "F_Ind_2251_3000": "b4751159fee6adee564e913a90e34b6df7ce320d0e923dff444eec64c5379dab",
    "F_Ind_3001_3750": "88a3fb4ce72595d38ec6cec437f37b2f67f65baa3b9e48abfb5e34507266afa5",
    "N_Ind_1_750": "30e703127260d0e467a93500e5af4cc3d3e7ae6add3e1a2a4613ba39ceff6178",
    "N_Ind_751_1500": "6a674ba1d88cc3f26a44cfe472d3b11dad882e030f3de0c6d84e62bd9f7daec6",
    "N_Ind_1501_2250": "6165cf1f808fd21d38659579d19df362e31829ba8826a6ce2403ec3f61fce4a0",
    "N_Ind_2251_3000": "52afeb4a35ae3a27bfcab22d2751f3d3b0da93e7e90a210c26017d731a985867",
    "N_Ind_3001_3750": "73e3a9dace8443e29dcafb3b2cbefb8590db6bb267c728bd16b3097da6b53200",
}


def _archive(part: str) -> RemoteFile:
    name = f"Data_{part}.zip"
    urls = (UPF_ADDRESS.format(_UPF_BITSTREAMS[part]), _OLDER_ADDRESS + name)
    return RemoteFile(name, tuple(Address(url, _SHA256[part]) for url in urls))


FILES = tuple(map(_archive, _SHA256))


def list_pairs(folder: Path) -> list[ListedRecording]:
    """List the data set's text files in a folder and its sub-folders, each pair once."""
    pairs: dict[str, ListedRecording] = {}
    for path in sorted(folder.rglob("*")):
        if match := _PAIR.fullmatch(path.name):
            pair = _pair_recording(match, path.relative_to(folder).as_posix())
            first = pairs.setdefault(pair.id, pair)
            # The sample archives repeat the first 50 pairs.
            if first is not pair and sha256_file(path) != sha256_file(folder / first.file):
                raise EegopsError(
                    f"In {folder}, {first.file} and {pair.file} name the same pair but differ. "
                    "Remove one."
                )
    return list(pairs.values())


def _unpack(folder: Path, fetcher: Fetcher) -> list[ListedRecording]:
    listed = {}
    for match, content in _pair_files(fetcher):
        pair = _pair_recording(match)
        (folder / pair.file).write_bytes(content)
        listed[pair.id] = pair
    return list(listed.values())


def _pair_files(fetcher: Fetcher) -> Iterator[tuple[re.Match[str], bytes]]:
    """Read the archives or, from a mirror that lacks some of them, its text files."""
    mirror = download.mirror_folder(SOURCE.name)
    absent = [file for file in FILES if not download.mirror_copies(SOURCE.name, file)]
    if not (mirror and absent and (pairs := list_pairs(mirror))):
        if absent:
            logger.info(f"'{SOURCE.name}' is {SOURCE.size}, and 2.0 GB unpacked.")
        for file in FILES:
            yield from download.zip_members(fetcher.get(file, FILES), _PAIR)
        return
    sums = mirror / "SHA256SUMS"
    published = download.read_checksums(sums) if sums.is_file() else {}
    for pair in pairs:
        path = mirror / pair.file
        if pair.file in published and sha256_file(path) != published[pair.file]:
            raise DownloadError(
                f"{path} is corrupt: its SHA-256 is not the one in {sums.name}. Replace it."
            )
        if match := _PAIR.fullmatch(path.name):
            yield match, path.read_bytes()


def _pair_recording(match: re.Match[str], file: str | None = None) -> ListedRecording:
    label = match[1].upper()
    name = f"Data_{label}_Ind{match[2]}"
    return ListedRecording(name, file or f"{name}.txt", name, label, rate_hz=RATE_HZ)


SOURCE: Source = Source(
    name="bern",
    description="7,500 pairs of intracranial channels, 20 s each: focal or not, with no seizures",
    terms=UPF_TERMS,
    size="843 MB",
    open=lambda settings: SOURCE.download(settings, _unpack),
    citation=(
        "Andrzejak RG, Schindler K, Rummel C (2012). Phys. Rev. E 86, 046206. "
        "doi:10.1103/PhysRevE.86.046206"
    ),
    form=FORM,
    recordings=7500,
    samples=10_240,
)
