"""The household of `sedaemon demo`: real daemons on virtual sticks, with made-up figures."""
