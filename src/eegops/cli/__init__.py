"""The command line. A command parses its arguments, calls `workflows` and prints the result.

Commands import the rest of eegops inside their functions, so that `--help` is quick.
"""
