"""The config file's [webhook] table."""

import re
from typing import Annotated, Literal
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, SecretStr, field_validator

from bmsd.validation import should_be

_URL_FORM = 'should be a URL such as "https://example.com/hook", with spaces and other letters percent-encoded'
_HEADERS_FORM = 'like { Authorization = "Bearer KEY" }: plain ASCII, on one line'
_OUR_HEADERS = ("host", "content-length", "content-type", "transfer-encoding")


class WebhookSettings(BaseModel):
    """The URL and the headers often hold a key, so no message repeats them."""

    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)

    url: Annotated[SecretStr, should_be("a URL in quotes")]
    headers: Annotated[dict[str, SecretStr], should_be(_HEADERS_FORM)] = {}
    min_severity: Literal["info", "warning", "critical"] = "info"

    @field_validator("url")
    @classmethod
    def _is_a_url(cls, secret: SecretStr) -> SecretStr:
        url = secret.get_secret_value().strip()
        try:
            parts = urlsplit(url)
            sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            sound = False
        if not (sound and re.fullmatch(r"[!-~]+", url)):
            raise ValueError(_URL_FORM)
        return SecretStr(url)

    @field_validator("headers")
    @classmethod
    def _are_headers(cls, headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
        for name, value in headers.items():
            if not (re.fullmatch(r"[A-Za-z0-9_-]+", name) and re.fullmatch(r"[ -~]*", value.get_secret_value())):
                raise ValueError(f"should be {_HEADERS_FORM}")
            if name.lower() in _OUR_HEADERS:
                raise ValueError(f"should not have {name}, which bmsd sets itself")
        return headers
