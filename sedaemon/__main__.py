"""The entry point of `python -m sedaemon`."""

from sedaemon.cli.main import main

main()
