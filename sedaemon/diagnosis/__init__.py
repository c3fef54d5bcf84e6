"""The hardware checks and the bug report: `sedaemon doctor`, `selftest` and `report`."""
