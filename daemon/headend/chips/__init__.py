"""Registers, encodings and sequences. Nothing here knows of asyncio, Linux or MQTT."""
