"""What a cable run needs, worked out from the datasheets. Nothing here touches hardware."""
