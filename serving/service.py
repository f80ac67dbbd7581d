"""The BentoML service that `bentofile.yaml` names."""

from pathlib import Path
from typing import Any

import bentoml
from bentoml._internal import server
from bentoml._internal.server.http.traffic import TimeoutMiddleware
from bentoml._internal.utils.analytics import usage_stats
from starlette.exceptions import HTTPException

from serving import metrics
from serving.app import create_app, static_files
from serving.champion import load
from serving.config import read_config
from serving.guard import Guard
from serving.packaged import ChampionModel, packaged_model
from serving.runtime import Runtime

# Importing eegops has switched telemetry off, but a bare `bentoml` command has already read the
# switch. It reports only after loading this module, and now reads it again first.
usage_stats.do_not_track.cache_clear()

app = create_app()


class GuardedService(bentoml.Service[Any]):
    def to_asgi(self, is_main: bool = True) -> Any:
        outer: Any = super().to_asgi(is_main)
        # BentoML's time-out would answer a long detection with a 504, and keeps a timer for each
        # request until it runs out, so a long one leaks memory. EEGOPS_IDLE_S takes its place.
        outer.user_middleware = [m for m in outer.user_middleware if m.cls is not TimeoutMiddleware]
        routes: list[Any] = [*outer.routes, *app.routes]
        paths = {route.path for route in routes}
        paths |= set(static_files("/static_content", Path(*server.__path__) / "static_content"))
        outer.add_middleware(Guard, token=read_config().api_token, paths=paths)
        return outer


# One worker, since the limits, the drift figures and the model live in its memory.
@bentoml.service(name="eegops", workers=1, http={"host": "127.0.0.1"}, service_class=GuardedService)
@bentoml.asgi_app(app)
class SeizureService:
    """Seizure detection in EEG. Research software, not a medical device."""

    bundle = ChampionModel()
    bento_service: GuardedService

    @bentoml.on_startup
    def start(self) -> None:
        self.runtime = app.state.runtime = Runtime(read_config())
        bento = self.bento_service.bento
        if bento and not self.runtime.config.model:
            self.runtime.champion.served = load(packaged_model(bento))
        else:
            self.runtime.champion.follow()

    @bentoml.on_shutdown
    async def stop(self) -> None:
        self.runtime.champion.stop()
        self.runtime.uploads.drop_all()
        if self.runtime.webhook:
            await self.runtime.webhook.close()

    async def __is_ready__(self) -> bool:
        if self.runtime.champion.served is None:
            raise HTTPException(503, self.runtime.champion.problem)
        return True

    def __metrics__(self, content: str) -> str:
        return content + metrics.exposition(self.runtime)
