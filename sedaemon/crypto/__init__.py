"""Hashes, curves, certificates, install codes and the key establishment state machine.

Nothing here uses the network or a stick. The only files read are key files and libcrypto.
"""
