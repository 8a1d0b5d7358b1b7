"""MQTT: the connection, the topics, and the embedded broker."""
