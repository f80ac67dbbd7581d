"""The review page (in `static/`), its API, and the server that reviews a folder of recordings."""
