"""The papers' experiments. A paper's module has a `TITLE`, a `BUDGET` and `reproduce(runner)`."""
