"""The interfaces for people and other systems: the socket, HTTP, MQTT and OpenADR.

All of them perform the same operations, which are declared in `operations/`.
"""
