"""The MLflow server of `eegops ui`: MLflow's own, with other defaults for its front page.

The UI keeps these choices in the browser alone, so no address or server option can make them.
MLflow finds `create_app` through the entry point group `mlflow.app`.
"""

import json
import os
import sys
import warnings
from pathlib import Path
from typing import Any

APP_NAME = "eegops"
ROUTE_VARIABLE = "_EEGOPS_UI_ROUTE"

_PREFERENCES = {
    # The address sets this for one page only, and the next would be about language models.
    "mlflow.workflowType_v1": '"machine_learning"',
    # The assistant would open by itself, and push a run's description off the screen.
    "mlflow.assistant.fab.autoOpenedOnFirstLoad_v1": "true",
    "_mlflow_model_registry_promo_modal_dismissed_v1": "true",
}
# The style keeps apart the columns of a model card's tables.
_HEAD = """<head>
<script>
if (!location.hash) history.replaceState(null, "", %s);
Object.assign(localStorage, %s);
</script>
<style>.note-editor-preview-content :is(td, th) { padding-right: 1.5em; text-align: left }</style>
"""


def create_app() -> Any:
    # MLflow's app for logins is not the one being served. Each page would try to import it, and
    # a request that meets the half-imported module fails with a traceback in the terminal.
    sys.modules.setdefault("mlflow.server.auth", None)  # type: ignore[arg-type]
    warnings.filterwarnings("ignore", "starlette.middleware.wsgi is deprecated")
    from flask import Response, request
    from mlflow.server import app as pages
    from mlflow.server.fastapi_app import app

    index = (Path(str(pages.static_folder)) / "index.html").read_text(encoding="utf-8")
    route = json.dumps(os.environ.get(ROUTE_VARIABLE, "#/")).replace("<", r"\u003c")
    front_page = index.replace("<head>", _HEAD % (route, json.dumps(_PREFERENCES)), 1)

    @pages.before_request
    def land() -> Response | None:
        if request.endpoint != "serve":
            return None
        return Response(front_page, headers={"Cache-Control": "no-store"})

    return app
