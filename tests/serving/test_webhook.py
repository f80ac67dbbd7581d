import asyncio

import numpy as np
import pytest

from eegops.dsp.features.transforms import emd
from eegops.dsp.steps import Layout
from eegops.workflows.serve import free_port
from serving.webhook import Webhook
from tests.serving.services import receiver


def deliver(url):
    async def post():
        webhook = Webhook(url, waits_s=(0, 0, 0))
        webhook.post({"stream": "bed 4"})
        await webhook.close()
        return +webhook.outcomes

    return asyncio.run(post())


@pytest.mark.parametrize(
    ("statuses", "attempts", "outcome"),
    [
        ((503, 429), 3, "delivered"),
        ((500, 500, 500), 3, "failed"),
        ((404,), 1, "failed"),
        ((307,), 1, "failed"),
    ],
)
def test_it_tries_again_only_when_that_may_help(statuses, attempts, outcome):
    with receiver(*statuses) as (url, posts):
        assert deliver(url) == {outcome: 1}
    assert posts == [{"id": posts[0]["id"], "stream": "bed 4"}] * attempts


def test_a_receiver_that_is_down_is_logged_without_its_address(caplog):
    # It still is once EMD has been loaded, whose import disables loggers.
    emd(np.zeros((1, 1, 64), np.float32), Layout(256, ("#1",)))
    assert deliver(f"http://127.0.0.1:{free_port()}/secret") == {"failed": 1}
    assert "ConnectError" in caplog.text
    assert "secret" not in caplog.text
