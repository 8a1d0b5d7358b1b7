"""`headend status`."""

import json

from headend.cli.common import JsonFlag
from headend.cli.remote import AllSites, Devices, MaxAge, RemoteOptions, oldest_summary, run_client, with_remote_options
from headend.documents.terminal import tell


@with_remote_options
def status(
    options: RemoteOptions,
    devices: Devices = None,
    all_sites: AllSites = False,
    as_json: JsonFlag = False,
    max_age: MaxAge = "300",
) -> None:
    """Show which links are down, since when and why.

    Faults come first. It exits with 1 if a daemon is offline, and with 0 if only links are down.

    \b
    Examples:
      headend status
      headend status gate lobby --config /etc/headend/headend.toml
      headend status --host broker.example --all-sites --json
    """
    from headend.client.status import SiteStatus
    from headend.client.view import no_sites, open_view, with_site

    oldest, remote = oldest_summary(max_age), options.resolve(all_sites=all_sites, needs_site=False)

    async def show() -> int:
        async with open_view(remote if all_sites else await with_site(remote)) as view:
            sites = sorted(view.present(), key=lambda site: site.name)
        if not sites:
            raise no_sites(view)
        found = SiteStatus(sites, devices or (), oldest)
        if as_json:
            described = found.as_json()
            print(json.dumps(described if all_sites else described[0], indent=2), flush=True)
        else:
            found.print(names_site=all_sites)
        for reason in found.stale.values():
            tell(f"error: {reason}.")
        return int(bool(found.stale))

    run_client(show)
