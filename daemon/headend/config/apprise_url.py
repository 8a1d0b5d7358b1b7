"""Turns a `notify` output's URL into an Apprise service. No error or log line shows any part of the URL."""

import logging
import warnings
from typing import TYPE_CHECKING

from headend.support.errors import ConfigError
from headend.support.wording import how_to_install

if TYPE_CHECKING:
    from apprise import NotifyBase


def load_service(url: str) -> "NotifyBase":
    """It is slow the first time, and connects to nothing. Raises ConfigError."""
    for library in ("apprise", "urllib3", "requests_oauthlib", "oauthlib"):  # each quotes URLs in its log
        logging.getLogger(library).propagate = False
        logging.getLogger(library).addHandler(_DISCARD)
    warnings.filterwarnings("ignore", module="urllib3")
    try:
        import apprise
    except ImportError as error:
        raise ConfigError(
            f"Notifications need the Python package {error.name or 'apprise'}. {how_to_install('notify')}"
        ) from None
    asset = apprise.AppriseAsset(app_id="headend", app_desc="headend", image_url_mask="", image_url_logo="")
    try:
        service = apprise.Apprise.instantiate(url, asset=asset)
    except Exception:  # its parsers raise all kinds, and quote the URL
        service = None
    if service is None:
        raise ConfigError(
            'Apprise does not accept this URL. It must be like "ntfys://ntfy.example/topic", with all the parts that'
            " its service needs. Percent-encode /, ?, # and @ in a password."
        )
    return service


_DISCARD = logging.NullHandler()
