from headend.core.site import Site


async def run(site: Site, name: str) -> None:
    pass
