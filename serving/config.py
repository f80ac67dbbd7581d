"""The service's settings. Each field is read from the environment variable `EEGOPS_<FIELD>`.

`eegops serve` runs this file alone to validate them, so it imports nothing from `serving`.
"""

import os
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, HttpUrl, ValidationError

from eegops.errors import EegopsError

Count = Annotated[int, Field(gt=0)]
Amount = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Config(BaseModel):
    model_config = ConfigDict(frozen=True)

    model: str | None = None
    api_token: Annotated[str | None, Field(pattern=r"^[!-~]+$", repr=False)] = None
    webhook_url: Annotated[HttpUrl | None, Field(repr=False)] = None
    max_upload_bytes: Count = 4 * 2**30
    max_json_bytes: Count = 16 * 2**20
    max_signal_s: Amount = 3600.0
    max_recording_s: Amount = 7 * 86_400.0
    max_streams: Count = 32
    max_detections: Count = 2
    max_reviews: Count = 8
    idle_s: Amount = 60.0
    poll_s: Amount = 2.0


def read_config() -> Config:
    """Read the settings from the environment. An empty variable counts as not set."""
    values = {name: os.environ.get(f"EEGOPS_{name.upper()}") for name in Config.model_fields}
    try:
        return Config.model_validate({name: value for name, value in values.items() if value})
    except ValidationError as error:
        first = error.errors()[0]
        variable = f"EEGOPS_{first['loc'][0]}".upper()
        # The value is left out, since it may be a secret.
        raise EegopsError(f"{variable} is not valid: {first['msg']}. Correct it.") from None
