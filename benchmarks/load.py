"""Load-test the service over loopback, with bad requests mixed in and a promotion in the middle.

It trains two p1dcnn models on simulated EEG in a scratch workspace, and exits with 1 if a request
got a wrong status or the promotion did not take effect.
"""

import argparse
import json
import os
import random
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir, closing
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import psutil

from benchmarks.measuring import eegops
from eegops.recordings.formats.edf_writer import write_edf
from eegops.workflows.serve import running_service

RATE_HZ = 173.61
BONN_SAMPLES = 4097
JSON, FORM = "application/json", "multipart/form-data; boundary=eegops-load"


@dataclass(frozen=True)
class RequestKind:
    """A request, its share of the traffic, and the statuses that are right for it."""

    name: str
    share: float
    path: str
    media_type: str
    body: bytes
    statuses: tuple[int, ...]


@dataclass(frozen=True)
class Result:
    kind: RequestKind
    status: int
    latency_s: float
    version: int | None


def train(seed: int, steps: int) -> str:
    budget = ("--trials", "1", "--set", f"train.steps={steps}", "--seed", str(seed))
    return str(eegops("train", "--model", "p1dcnn", "--dataset", "simulated", *budget)["run_id"])


def promote(run_id: str) -> int:
    # The models are trained briefly: their scores do not change what they cost to run.
    return int(eegops("promote", run_id, "--force", "--reason", "load benchmark")["version"])


def traffic() -> list[RequestKind]:
    noise_uv = np.random.default_rng(0).normal(0, 50, (1, 60 * 256)).round(1)
    write_edf("minute.edf", [noise_uv], ["EEG"], 256)

    def signal(samples: Any, rate_hz: float = RATE_HZ) -> bytes:
        return json.dumps({"signal": samples, "rate_hz": rate_hz}).encode()

    def form(content: bytes) -> bytes:
        head = b'--eegops-load\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n'
        return head + content + b"\r\n--eegops-load--\r\n"

    samples, edf = noise_uv[0, :BONN_SAMPLES].tolist(), Path("minute.edf").read_bytes()
    return [
        RequestKind("predict, 23.6 s", 0.88, "/predict", JSON, signal(samples), (200,)),
        RequestKind("detect, 60 s", 0.02, "/detect", FORM, form(edf), (200, 429)),
        RequestKind("bad: not an EDF", 0.02, "/detect", FORM, form(edf[300:]), (400, 429)),
        RequestKind("bad: cut-off JSON", 0.02, "/predict", JSON, signal(samples)[:999], (400,)),
        RequestKind("bad: NaN", 0.02, "/predict", JSON, signal([*samples, float("nan")]), (400,)),
        RequestKind("bad: too short", 0.02, "/predict", JSON, signal(samples[:99]), (400,)),
        RequestKind("bad: tiny rate", 0.02, "/predict", JSON, signal(samples, 0.01), (413,)),
    ]


def run_client(url: str, kinds: list[RequestKind], seed: int, until: float) -> list[Result]:
    """Post requests without a pause. Status 0 stands for a connection that failed."""
    rng, results = random.Random(seed), []
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=30)) as connection:
        while (began := time.monotonic()) < until:
            (kind,) = rng.choices(kinds, [kind.share for kind in kinds])
            status, version = 0, None
            try:
                connection.request("POST", kind.path, kind.body, {"Content-Type": kind.media_type})
                reply = connection.getresponse()
                status, body = reply.status, reply.read()
                version = json.loads(body)["model"]["version"] if status == 200 else None
            except (OSError, HTTPException):
                connection.close()
            results.append(Result(kind, status, time.monotonic() - began, version))
    return results


def run(clients: int, seconds: float, steps: int) -> bool:
    print("Training two models on simulated EEG.", file=sys.stderr)
    first, second = train(0, steps), train(1, steps)
    versions, kinds = [promote(first)], traffic()
    with running_service() as url, ThreadPoolExecutor(clients + 1) as pool:
        service = psutil.Process().children(recursive=True)
        began, memory_mb = time.monotonic(), []
        jobs = [pool.submit(run_client, url, kinds, n, began + seconds) for n in range(clients)]
        for tenth in range(11):
            time.sleep(max(began + seconds * tenth / 10 - time.monotonic(), 0))
            memory_mb.append(sum(process.memory_info().rss for process in service) / 1e6)
            # The gate needs some seconds, so it starts early to finish near the middle.
            if tenth == 3:
                promotion = pool.submit(lambda: (promote(second), time.monotonic() - began))
        results = [result for job in jobs for result in job.result()]
        elapsed_s = time.monotonic() - began
        version, promoted_s = promotion.result()

    print(f"{clients} clients for {elapsed_s:.1f} s on {os.cpu_count()} cores, simulated EEG")
    print(f"{len(results):,} requests, {len(results) / elapsed_s:.0f} a second\n")
    print_table(kinds, results)
    versions_seen = Counter(result.version for result in results if result.version)
    wrong = sum(result.status not in result.kind.statuses for result in results)
    print(f"\nPromoted at {promoted_s:.0f} s.", end=" ")
    print(f"Replies by version: {dict(sorted(versions_seen.items()))}")
    print(f"5xx: {sum(result.status >= 500 for result in results)}. Wrong statuses: {wrong}")
    print(f"Memory in MB, every {seconds / 10:g} s:", *(f"{size:.0f}" for size in memory_mb))
    return not wrong and set(versions_seen) == {*versions, version}


def print_table(kinds: list[RequestKind], results: list[Result]) -> None:
    print("| request | statuses | p50 ms | p95 ms | p99 ms |\n|---|---|---|---|---|")
    for kind in kinds:
        if matching := [result for result in results if result.kind is kind]:
            counts = sorted(Counter(result.status for result in matching).items())
            statuses = ", ".join(f"{count:,} × {status}" for status, count in counts)
            times_ms = np.percentile([1000 * result.latency_s for result in matching], [50, 95, 99])
            print(f"| {kind.name} | {statuses} |", *(f"{value:.0f} |" for value in times_ms))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, default=32)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--steps", type=int, default=200, help="training steps for each model")
    options = parser.parse_args()
    # The user's own registry, model, token and limits play no part.
    for name in [name for name in os.environ if name.startswith("EEGOPS_")]:
        del os.environ[name]
    for name in ("MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI"):
        os.environ.pop(name, None)
    with tempfile.TemporaryDirectory(prefix="eegops-load-") as folder, chdir(folder):
        os.environ["EEGOPS_HOME"] = folder
        passed = run(options.clients, options.seconds, options.steps)
    sys.exit(
        0 if passed else "A status was wrong, or the promoted model served no request in time."
    )


if __name__ == "__main__":
    main()
