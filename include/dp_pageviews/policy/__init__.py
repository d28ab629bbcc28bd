"""What may be published, and with which guarantee. Data only, no I/O."""
