"""Work spread over a Ray cluster. Its nodes must see the workspace and the data at one path."""

import logging
import socket
from collections.abc import Callable
from functools import partial
from typing import Any

from eegops.errors import EegopsError

_RETRIES = 5
_CONNECT_S = 5


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            import ray
        except ImportError as error:
            raise EegopsError(
                "--ray needs Ray. Install eegops with its extra, 'cluster'."
            ) from error
        self._ray = ray
        try:
            host, _, port = address.rpartition("//")[2].rpartition(":")
            if port.isdigit():
                # Ray itself would keep trying for minutes.
                socket.create_connection((host.strip("[]"), int(port)), _CONNECT_S).close()
            elif address != "auto":
                raise ValueError("it is not HOST:PORT or 'auto'")
            ray.init(address, logging_level=logging.CRITICAL, log_to_driver=False)
        except ray.exceptions.AuthenticationError as error:
            raise EegopsError(
                f"The Ray cluster at '{address}' needs its token. Put it in RAY_AUTH_TOKEN, or in "
                "~/.ray/auth_token."
            ) from error
        except (OSError, ValueError) as error:
            raise EegopsError(
                f"No Ray cluster answers at '{address}' ({error}). Start one with 'ray start "
                "--head', and give its address."
            ) from error
        self.cpus = max(int(ray.cluster_resources().get("CPU", 1)), 1)
        self._call = ray.remote(num_cpus=1, max_retries=_RETRIES)(_call)

    def submitter(self, function: Callable[[Any], Any]) -> Callable[[Any], Callable[[], Any]]:
        """Starts on an item, and gives a call that waits. Ray runs a lost worker's item again."""
        shared = self._ray.put(function)
        return lambda item: partial(self._wait, self._call.remote(shared, item))

    def _wait(self, reference: Any) -> Any:
        failures = self._ray.exceptions
        try:
            return self._ray.get(reference)
        except failures.RayTaskError as error:
            raise error.cause from None
        except failures.RayError as error:
            cause = str(error).strip().splitlines()[0]
            raise EegopsError(f"The Ray cluster failed: {cause} Run it again to go on.") from error

    def close(self) -> None:
        self._ray.shutdown()


def _call(function: Callable[[Any], Any], item: Any) -> Any:
    return function(item)
