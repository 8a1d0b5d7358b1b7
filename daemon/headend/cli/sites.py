"""`headend sites`."""

import json

from headend.cli.common import JsonFlag
from headend.cli.remote import MaxAge, RemoteOptions, oldest_summary, run_client, with_remote_options


@with_remote_options
def sites(options: RemoteOptions, as_json: JsonFlag = False, max_age: MaxAge = "300") -> None:
    """Show one row for each site on the broker, worst first.

    It exits with 1 if a site is offline, cut off or stale, and with 0 if only links are down.

    \b
    Examples:
      headend sites --host broker.example
      headend sites --config /etc/headend/headend.toml --json
    """
    from headend.client.overview import print_sites, site_row, worst_first
    from headend.client.sites import OVERVIEW
    from headend.client.view import no_sites, open_view

    oldest, remote = oldest_summary(max_age), options.resolve(all_sites=options.site is None)

    async def show() -> int:
        async with open_view(remote, prepare=lambda view: view.fetch(OVERVIEW)) as view:
            found = [site for site in view.sites.values() if site.status or site.summary or site.is_cut_off]
        if not found:
            raise no_sites(view)
        rows = worst_first(site_row(site, site.condition(oldest)) for site in found)
        if as_json:
            print(json.dumps(rows, indent=2))
        else:
            print_sites(rows)
        return int(any(row["status"] != "online" for row in rows))

    run_client(show)
