"""A rehearsal of a whole corpus: simulated EEG in CHB-MIT's layout, from a server to a champion.

`python -m benchmarks.corpus --hours 200` takes four times the corpus in scratch room, under TMPDIR.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

import psutil
import yaml

from benchmarks.measuring import eegops, memory_of, workspace
from eegops.datasets.sources.scalp_simulator import write_scalp_recording
from eegops.files import sha256_file
from eegops.parallel import Workers
from eegops.recordings.recording import Event

PAIRS = (
    "FP1-F7 F7-T7 T7-P7 P7-O1 FP1-F3 F3-C3 C3-P3 P3-O1 FP2-F4 F4-C4 C4-P4 P4-O2 FP2-F8 F8-T8 "
    "T8-P8 P8-O2 FZ-CZ CZ-PZ P7-T7 T7-FT9 FT9-FT10 FT10-T8 T8-P8"
)
PIPELINE = "pipelines/scalp"
VERDICT = f"{PIPELINE}/reports/promotion.json"
MOST_TIMES_RAW = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=200)
    parser.add_argument("--patients", type=int, default=20)
    parser.add_argument("--params", default="{}", help="YAML that replaces keys of params.yaml")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as published, workspace(None) as home:
        raw_bytes = simulate(Path(published, "chbmit/1.0.0"), options.hours, options.patients)
        eegops("init", home)
        path = home / PIPELINE / "params.yaml"
        params = yaml.safe_load(path.read_text()) | {"dataset": "chbmit"}
        path.write_text(yaml.safe_dump(params := params | yaml.safe_load(options.params)))
        print(f"{options.hours:g} h of simulated EEG, {raw_bytes / 1e6:,.0f} MB of EDF files\n")
        print("| stage | time | private memory, all processes | disk at most | times raw |")
        print("|---|---|---|---|---|")
        training, most = [f"train@{family}" for family in params["families"]], 0.0
        with served(published):
            for stage in ("fetch", "validate", "windows", *training, "ensemble", "promote"):
                seconds, memory, disk = run_stage(stage, home)
                most = max(most, disk / raw_bytes)
                figures = f"{seconds:,.0f} s | {memory / 1e6:,.0f} MB | {disk / 1e6:,.0f} MB"
                print(f"| `{stage}` | {figures} | {disk / raw_bytes:.2f} |", flush=True)
        print("\n" + json.loads((home / VERDICT).read_text())["message"])
    if most > MOST_TIMES_RAW:
        sys.exit(f"The workspace took more than {MOST_TIMES_RAW} times the recordings' size.")


def simulate(folder: Path, hours: float, patients: int) -> int:
    """Files of up to an hour, of which every fourth has a seizure. Returns their size."""
    own_s = hours * 3600 / patients
    count = max(round(own_s / 3600), 1)
    duration_s, jobs = round(own_s / count), []
    for patient in range(patients):
        # The real chb21 is chb01 again, and chb24 has a summary of another form.
        case, summary = f"chb{patient + 1 + 4 * (patient >= 20):02}", []
        for number in range(count):
            name, length_s = f"{case}_{number + 1:02}.edf", min(60, duration_s // 4)
            seizures = [Event(duration_s // 2, length_s)] * (number % 4 == 0)
            jobs.append((folder / case / name, duration_s, seizures, patient, number))
            summary += [f"File Name: {name}", f"Number of Seizures in File: {len(seizures)}"]
            for seizure in seizures:
                summary.append(f"Seizure Start Time: {seizure.onset_s} seconds")
                summary.append(f"Seizure End Time: {seizure.offset_s} seconds")
        (folder / case).mkdir(parents=True)
        (folder / case / f"{case}-summary.txt").write_text("\n".join(summary) + "\n")
    with Workers(os.cpu_count() or 1) as workers:
        size_bytes = sum(workers.map(_write, jobs))
    sums = [f"{sha256_file(f)} {f.relative_to(folder).as_posix()}\n" for f in folder.glob("*/*")]
    (folder / "SHA256SUMS.txt").write_text("".join(sums))
    return size_bytes


def _write(job: tuple[Path, int, list[Event], int, int]) -> int:
    path, duration_s, seizures, patient, number = job
    labels = PAIRS.split()
    write_scalp_recording(path, duration_s, seizures, labels, patient=patient, recording=number)
    return path.stat().st_size


class _Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_: Any) -> None:
        pass


@contextmanager
def served(folder: str) -> Iterator[None]:
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_Quiet, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        for name in ("EEGOPS_DATA_MIRROR", "EEGOPS_OFFLINE"):
            os.environ.pop(name, None)
        os.environ["EEGOPS_PHYSIONET_URL"] = f"http://127.0.0.1:{server.server_port}"
        os.environ["no_proxy"] = "127.0.0.1"
        try:
            yield
        finally:
            server.shutdown()


def run_stage(stage: str, home: Path) -> tuple[float, int, int]:
    """Its seconds, and its peaks of memory and of disk in bytes."""
    command = "dvc", "repro", "--single-item", f"{PIPELINE}/dvc.yaml:{stage}"
    with tempfile.TemporaryFile("w+") as log:
        started, memory, disk, looks = time.perf_counter(), 0, 0, 0
        process = psutil.Popen(command, stdout=log, stderr=subprocess.STDOUT)
        while process.poll() is None:
            with suppress(psutil.Error):
                memory = max(memory, memory_of([process, *process.children(recursive=True)])[1])
            if (looks := looks + 1) % 10 == 0:
                disk = max(disk, disk_bytes(home))
            time.sleep(0.2)
        # A refusal by the gate is a result, and its stage has done all of its work.
        if process.returncode and not (home / VERDICT).exists():
            log.seek(0)
            sys.exit(f"{stage} failed:\n{log.read()[-4000:]}")
        return time.perf_counter() - started, memory, max(disk, disk_bytes(home))


def disk_bytes(folder: Path) -> int:
    """Hard links count once."""
    sizes = {}
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                found = Path(parent, name).lstat()
                sizes[found.st_ino] = 512 * found.st_blocks
    return sum(sizes.values())


if __name__ == "__main__":
    main()
