"""What the daemon needs of a radio, and the drivers that provide it."""

from sedaemon.lazy import defer

# bellows and zigpy-xbee import these and we use none. With all of zigpy's clusters and
# cryptography behind them, they take 16 MB.
for _module in ("zigpy.zdo", "zigpy.zgp", "zigpy.state", "zigpy.util"):
    defer(_module)
defer("bellows.zigbee.util", functions=("run_length_debug", "ezsp_key_to_zigpy_key"))
