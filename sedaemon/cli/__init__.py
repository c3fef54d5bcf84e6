"""The command line, which turns arguments into operations and prints tables or JSON.

Most commands ask the running daemon through `client`. The others run the daemon, or work without
one on a stick, on files or on the MQTT broker.
"""
