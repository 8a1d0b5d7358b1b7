"""Video management systems: ONVIF over MQTT, and outputs for those that do not speak MQTT."""
