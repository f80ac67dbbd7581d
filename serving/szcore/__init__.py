"""The container interface of the SzCORE benchmark."""
