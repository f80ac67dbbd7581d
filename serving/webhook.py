"""Post alarms to the operator's webhook, without blocking the stream that raised them."""

import asyncio
import logging
import uuid
from collections import Counter
from typing import Any

import httpx

log = logging.getLogger("bentoml.eegops")

_WAITS_S = (0.0, 0.5, 2.0, 8.0, 30.0)
_TIMEOUT_S = 5.0
_MAX_PENDING = 256


class Webhook:
    """Posts in the background, and retries. `waits_s` holds the delay before each attempt."""

    def __init__(self, url: str, waits_s: tuple[float, ...] = _WAITS_S) -> None:
        self.outcomes = Counter(delivered=0, failed=0, dropped=0)
        self._url, self._waits_s = url, waits_s
        self._client = httpx.AsyncClient(timeout=_TIMEOUT_S)
        self._pending: set[asyncio.Task[None]] = set()

    def post(self, alarm: dict[str, Any]) -> None:
        """Queue an alarm. Every attempt carries the same `id`, so the receiver can drop repeats."""
        if len(self._pending) >= _MAX_PENDING:
            self.outcomes["dropped"] += 1
            log.warning("An alarm was not posted: %d are waiting for the webhook.", _MAX_PENDING)
            return
        task = asyncio.create_task(self._deliver({"id": uuid.uuid4().hex, **alarm}))
        self._pending.add(task)
        task.add_done_callback(self._pending.discard)

    async def close(self) -> None:
        """Wait briefly for the pending alarms, and cancel the rest."""
        if self._pending:
            await asyncio.wait(self._pending, timeout=_TIMEOUT_S)
        for task in self._pending:
            task.cancel()
        await self._client.aclose()

    async def _deliver(self, alarm: dict[str, Any]) -> None:
        for wait_s in self._waits_s:
            await asyncio.sleep(wait_s)
            try:
                async with self._client.stream("POST", self._url, json=alarm) as reply:
                    cause = f"status {reply.status_code}"
            except httpx.HTTPError as error:
                # The error's text may hold the URL, and the URL a secret.
                cause = type(error).__name__
                continue
            if reply.is_success:
                self.outcomes["delivered"] += 1
                return
            if not reply.is_server_error and reply.status_code not in (408, 429):
                break
        self.outcomes["failed"] += 1
        log.warning("The webhook did not take alarm %s (%s).", alarm["id"], cause)
