"""The command line, which turns arguments into operations and prints tables or JSON."""
