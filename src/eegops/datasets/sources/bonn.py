"""The Bonn data set: five sets of 100 short single-channel records."""

import re
from pathlib import Path
from typing import Any

from eegops.datasets.sources.download import Address, Fetcher, RemoteFile, zip_members
from eegops.datasets.sources.raw_folder import ListedRecording, save_record
from eegops.datasets.sources.source import Source

RATE_HZ = 173.61
SAMPLES = 4097
LABEL_OF_SET = {"Z": "A", "O": "B", "N": "C", "F": "D", "S": "E"}
FORM: dict[str, Any] = {
    "rate_hz": RATE_HZ,
    "segment_samples": 1024,
    "labels": tuple(LABEL_OF_SET.values()),
    "label_aliases": LABEL_OF_SET,
    "positive_label": "E",
    "default_task": "AB-CD-E",
}
UPF_TERMS = (
    "Universitat Pompeu Fabra gives CC BY 4.0, and also says that the data is for research and "
    "education only, with no commercial or military use."
)
UPF_ADDRESS = "https://repositori.upf.edu/server/api/core/bitstreams/{}/content"

_RECORD = re.compile(r"([ZONFS]\d{3})\.txt", re.IGNORECASE)
_CESIUM = (
    "https://raw.githubusercontent.com/cesium-ml/cesium-data/"
    "2ad85e77b6c1fea00124e055cedbc45181e9f6ba/andrzejak"
)
_ARISTIMUNHA = (
    "https://raw.githubusercontent.com/bruAristimunha/Re-Deep-Convolution-Neural-Network-and-"
    "Autoencoders-Based-Unsupervised-Feature-Learning-of-EEG/"
    "3589193d9a046795a53a6ad410cfe1e87280f9da/data/boon"
)
_UPF_BITSTREAMS = {
    "Z": "bb2c41b0-6c8b-4c9c-b7c0-62f4f87c9b48",
    "O": "ca3563e5-09bb-4373-84b3-c707e724432a",
    "N": "8b2c6173-2538-41ac-bff9-d569755ade66",
    "F": "91342498-960f-410f-9df8-42f3c4da2b45",
    "S": "500b0f1d-aa9b-49c2-abd8-0410acd4b86c",
}
_SHA256 = {
    "Z": "584c7d81a783ef337619574da29fd13f1eecf4ccfdbf18899c8fcde58cd7a0b2",
    "O": "ac9b3ea66b0d1343c28c6979aed23c17e42e52eb55a967d93b6208a43cfb4428",
    "N": "46ed8a2ccb089f5c6a58d2fa8976b3407c877bc95241f4a4909067e50d91b08b",
    "F": "081b499ffeeefc660443a4615572543f635f7f8e96a6a754e31cc448f3a3a8ed",
    "S": "6d3880381b687529e2c0651e07368bb32fc1efc84cf69f52c0d6ffd85f86f92b",
}
# The hospital packs the archives differently, so they have other hashes there.
_HOSPITAL_SHA256 = {
    "Z": "dd7dd53b84fdbdfde16915c608b8333e926112944861aab933f1b76cedb8ad05",
    "O": "82b806f39aa04bf010640154dc1bbd548fc8defc2f267653070aaf09129e72da",
    "N": "98ab85976b5cc8e0b77cc4d4f76a98c6457ea58184751f6f4141a8c30ff5a2c1",
    "F": "f6cc5a5ce9bcb1f16a00cbfde7bb501cd7fe3874b549118182501aa3d509d578",
    "S": "befda5a0f352e3bd222b2a8dafa715eb4dc6337ac2bf7a050de62a467615fc3a",
}
_HOSPITAL_IDS = {"Z": 21874, "O": 21872, "N": 21871, "F": 21870, "S": 21875}


def _archive(letter: str) -> RemoteFile:
    name, sha256 = f"{letter}.zip", _SHA256[letter]
    hospital = f"https://www.ukbonn.de/site/assets/files/{_HOSPITAL_IDS[letter]}/{name.lower()}"
    addresses = (
        Address(UPF_ADDRESS.format(_UPF_BITSTREAMS[letter]), sha256),
        Address(f"{_CESIUM}/{name}", sha256),
        Address(f"{_ARISTIMUNHA}/set{LABEL_OF_SET[letter]}/{name}", sha256),
        Address(hospital, _HOSPITAL_SHA256[letter]),
        Address(f"http://epileptologie-bonn.de/cms/upload/workgroup/lehnertz/{name}", sha256),
    )
    return RemoteFile(name, addresses, (name.lower(),))


FILES = tuple(map(_archive, LABEL_OF_SET))


def _unpack(folder: Path, fetcher: Fetcher) -> list[ListedRecording]:
    listed = []
    for file in FILES:
        for match, content in zip_members(fetcher.get(file, FILES), _RECORD):
            name = match[1].upper()
            listed.append(save_record(folder, name, LABEL_OF_SET[name[0]], RATE_HZ, content))
    return listed


SOURCE: Source = Source(
    name="bonn",
    description="500 single-channel records of 23.6 s: healthy, between seizures, and seizure",
    terms=UPF_TERMS,
    size="3.1 MB",
    open=lambda settings: SOURCE.download(settings, _unpack),
    citation=(
        "Andrzejak RG, Lehnertz K, Mormann F, Rieke C, David P, Elger CE (2001). "
        "Phys. Rev. E 64, 061907. doi:10.1103/PhysRevE.64.061907"
    ),
    form=FORM,
    recordings=500,
    samples=SAMPLES,
)
