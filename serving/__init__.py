"""The BentoML service, its review page, and the SzCORE entry point."""
