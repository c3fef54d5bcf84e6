"""Trust Center swap-out: the backup, and restoring it on another stick (SE 1.2a 5.4.2.2.3)."""
