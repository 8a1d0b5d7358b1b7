"""Finds the recipients in a `notify` output's `url`. No error or log line shows any part of the URL."""

import hashlib
import logging
import re
import warnings
from collections import Counter
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from headend.support.errors import ConfigError
from headend.support.wording import how_to_install

if TYPE_CHECKING:
    from apprise import NotifyBase

_Options = dict[str, Any]
"""A URL as Apprise has parsed it."""
_BETWEEN_URLS = re.compile(r"((?<![\s,;])[\s,;]+)(?=[a-z0-9]+://)", re.IGNORECASE)
_ENDS_IN_LINKS = re.compile(r"[?&](actions=|[^&]*://)[^&]*$")
_DISCARD = logging.NullHandler()


@dataclass(frozen=True)
class Recipient:
    """One topic, room, mail address or the like, or a whole URL that names none."""

    address: str
    """A digest, which stays the same when other recipients come and go."""
    scheme: str
    """The service's, in its secure form."""
    options: _Options = field(repr=False)

    def service(self, **options: object) -> "NotifyBase":
        """A new Apprise service for this recipient alone, as if these options were in its URL."""
        return _instantiate({**self.options, **options})


def recipient_addresses(url: str) -> list[str]:
    """It connects to nothing. Raises ConfigError."""
    return [recipient.address for recipient in find_recipients(url)]


def find_recipients(url: str) -> list[Recipient]:
    """In order, and each only once. It is slow the first time, and connects to nothing. Raises ConfigError."""
    _import_apprise()
    found: dict[str, Recipient] = {}
    namesakes: Counter[str] = Counter()  # Apprise's id leaves out a URL's parameters, which may name the recipient
    for number, each in enumerate(urls := _split_urls(url), 1):
        try:
            for target, options in _split_targets(_parse(each)):
                service: Any = _instantiate(options)
                if (key := service.url() + target) not in found:
                    namesakes[name := f"{service.url_id()} {target}"] += 1
                    digest = hashlib.sha256(ascii((name, namesakes[name])).encode()).hexdigest()[:8]
                    found[key] = Recipient(digest, str(service.secure_protocol), options)
        except Exception:  # its parsers raise all kinds, and quote the URL
            which = f"URL {number} of the {len(urls)}" if len(urls) > 1 else "this URL"
            raise ConfigError(
                f'Apprise does not accept {which}. It must be like "ntfys://ntfy.example/topic", with all the parts'
                " that its service needs. Percent-encode /, ?, # and @ in a password."
            ) from None
    return list(found.values())


def _import_apprise() -> None:
    for library in ("apprise", "urllib3", "requests_oauthlib", "oauthlib"):  # each quotes URLs in its log
        logging.getLogger(library).propagate = False
        logging.getLogger(library).addHandler(_DISCARD)
    warnings.filterwarnings("ignore", module="urllib3")
    try:
        import apprise  # noqa: F401
    except ImportError as error:
        raise ConfigError(
            f"Notifications need the Python package {error.name or 'apprise'}. {how_to_install('notify')}"
        ) from None


def _split_urls(text: str) -> list[str]:
    """Apprise's own way would also cut a parameter such as ntfy's `actions=view,Open,https://...`."""
    first, *rest = _BETWEEN_URLS.split(text.strip())
    urls = [first]
    for separator, piece in zip(rest[::2], rest[1::2], strict=True):
        if piece.startswith("http") and _ENDS_IN_LINKS.search(urls[-1]) and not _is_service(piece):
            urls[-1] += separator + piece
        else:
            urls.append(piece)
    return urls


def _is_service(url: str) -> bool:
    try:
        _parse(url)
    except Exception:
        return False
    return True


def _split_targets(options: _Options) -> list[tuple[str, _Options]]:
    """Each target, with the options that reach only that one. Targets that cannot be parted stay together."""
    from apprise import NotifyBase

    whole = _instantiate(options)
    key = "events" if whole.secure_protocol == "ifttt" else "targets"
    with suppress(TypeError):  # how a service refuses its options
        parted = [(each, {**options, key: [each]}) for each in _targets(options, key, whole)]
        counts_targets = type(whole).__len__ is not NotifyBase.__len__
        # The counts differ for a batch, and where one target belongs to the next, as a user's id to an address.
        if parted and (not counts_targets or sum(len(_instantiate(each)) for _, each in parted) == len(whole)):
            return parted
    return [("", options)]


def _targets(options: _Options, key: str, whole: Any) -> list[str]:
    """Without those that Apprise ignores as invalid: on its own, such a one would fail for ever."""
    from apprise.utils import parse

    def service_for(targets: list[str]) -> Any:
        return _instantiate({**options, key: targets})

    typed = options.get(key)
    if not isinstance(typed, list) or not all(isinstance(each, str) for each in typed):
        return []
    split: Any = parse.parse_emails if whole.secure_protocol == "mailtos" else parse.parse_list
    targets = [one for each in typed if each for one in (split(each) if len(service_for([each])) > 1 else [each])]
    targets = list(dict.fromkeys(targets))
    for target in targets[::-1]:
        others = [each for each in targets if each != target]
        if others and (without := service_for(others)).url() == whole.url() and len(without) == len(whole):
            targets = others
    return targets


def _parse(url: str) -> _Options:
    from apprise.plugins import url_to_dict

    if not (options := url_to_dict(url)):  # type: ignore[no-untyped-call]
        raise ValueError("no Apprise URL")
    return {**options, "retry": 0}  # Apprise counts each retry as a target


def _instantiate(options: _Options) -> "NotifyBase":
    from apprise import Apprise, AppriseAsset

    asset = AppriseAsset(app_id="headend", app_desc="headend", image_url_mask="", image_url_logo="")
    if (service := Apprise.instantiate(deepcopy(options), asset=asset, suppress_exceptions=False)) is None:
        raise ValueError("the service is not available")
    return service
