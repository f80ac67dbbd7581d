"""Alarms, posted to the operator's address without holding up the stream that raised them."""

import asyncio
import logging
import uuid
from collections import Counter
from typing import Any

import httpx

log = logging.getLogger("bentoml.eegops")

_WAITS_S = (0.0, 0.5, 2.0, 8.0, 30.0)
_TIMEOUT_S = 5.0
_MOST_PENDING = 256


class Webhook:
    def __init__(self, url: str, waits_s: tuple[float, ...] = _WAITS_S) -> None:
        self.outcomes = Counter(delivered=0, failed=0, dropped=0)
        self._url, self._waits_s = url, waits_s
        self._client = httpx.AsyncClient(timeout=_TIMEOUT_S)
        self._pending: set[asyncio.Task[None]] = set()

    def post(self, alarm: dict[str, Any]) -> None:
        """Every attempt carries the same `id`, by which the receiver can tell a repeat."""
        if len(self._pending) >= _MOST_PENDING:
            self.outcomes["dropped"] += 1
            log.warning("An alarm was not posted: %d are waiting for the webhook.", _MOST_PENDING)
            return
        task = asyncio.create_task(self._deliver({"id": uuid.uuid4().hex, **alarm}))
        self._pending.add(task)
        task.add_done_callback(self._pending.discard)

    async def close(self) -> None:
        """Give the alarms that are under way a moment to arrive."""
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
                # Its text may hold the address, and the address a secret.
                cause = type(error).__name__
                continue
            if reply.is_success:
                self.outcomes["delivered"] += 1
                return
            if not reply.is_server_error and reply.status_code not in (408, 429):
                break
        self.outcomes["failed"] += 1
        log.warning("The webhook did not take alarm %s (%s).", alarm["id"], cause)
