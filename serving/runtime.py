"""What the routes of one running service share."""

from anyio import CapacityLimiter
from starlette.requests import HTTPConnection

from serving.champion import Champion
from serving.config import Config
from serving.refusals import Slots
from serving.review_uploads import UploadSession
from serving.webhook import Webhook

# Short jobs take turns on a few threads. More would only fight over the interpreter.
_SHORT_JOB_THREADS = 2


class Runtime:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.champion = Champion(config.model, config.poll_s)
        self.uploads = UploadSession(config, self.champion)
        self.webhook = Webhook(str(config.webhook_url)) if config.webhook_url else None
        self.streams = Slots("open streams", config.max_streams, "MAX_STREAMS")
        self.detections = Slots("detections at once", config.max_detections, "MAX_DETECTIONS")
        # Each kind of work has its own threads, so that none waits behind another.
        self.predict_threads = CapacityLimiter(_SHORT_JOB_THREADS)
        self.stream_threads = CapacityLimiter(_SHORT_JOB_THREADS)
        self.detect_threads = CapacityLimiter(config.max_detections)
        self.alarms = 0


def runtime_of(connection: HTTPConnection) -> Runtime:
    runtime: Runtime = connection.app.state.runtime
    return runtime
