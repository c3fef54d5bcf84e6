"""The Zigbee application layer: known devices, their keys, and the routing of their frames."""
