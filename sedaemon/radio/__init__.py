"""What the daemon needs of a radio, and the drivers that provide it."""
