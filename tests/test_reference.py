import eegops
from docs.make_reference import PAGE, docstring_blocks, reference


def test_the_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == reference(), "Run 'make reference'."


def test_it_has_the_flags_the_signatures_and_every_public_name():
    text = reference()
    assert "\n| `--format tsv\\|edf` | SzCORE TSV, or EDF+ annotations. Default: tsv. |\n" in text
    assert "\nload(reference: Location | None = None) -> Detector\n" in text
    assert "\n| `events` | tuple of Event |  | The seizures, in order of onset. |\n" in text
    assert "\n| `step_s` | float | `1.0` | " in text
    assert [name for name in eegops.__all__ if f"### `eegops.{name}`" not in text] == []


def test_numpy_sections_become_markdown():
    docstring = """Add up.

Parameters
----------
x : array of shape (n,)
    The values,
    in µV.

    Or | none.
y : int, optional

Returns
-------
float
    The sum.

Examples
--------
>>> add([1, 2])
3.0"""
    assert list(docstring_blocks(docstring)) == [
        "Add up.",
        "| parameter | type | meaning |\n|---|---|---|\n"
        "| `x` | array of shape (n,) | The values, in µV. Or \\| none. |\n"
        "| `y` | int, optional |  |",
        "**Returns** `float`. The sum.",
        "**Examples**",
        "```pycon\n>>> add([1, 2])\n3.0\n```",
    ]
