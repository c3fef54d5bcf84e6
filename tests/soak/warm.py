"""The fork server imports this, and so does once what is otherwise half of each start."""

import gc
import importlib

from sedaemon.config import Config
from sedaemon.crypto.backend import select_backend
from sedaemon.headend.registry import operations

for module in ("tests.soak.child", "sedaemon.radio.ezsp", "sedaemon.radio.xbee"):
    importlib.import_module(module)
select_backend()
Config.model_validate({"role": "esi", "radio": {"port": "p"}, "currency": "GBP", "timezone": "UTC"})
for name in ("status", "price.set", "event.add", "prepay.issue", "prepay.status"):
    operations()[name].request.model_rebuild()
    operations()[name].response.rebuild()
gc.freeze()
