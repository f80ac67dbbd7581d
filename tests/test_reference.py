import eegops
from docs.make_reference import PAGE, reference


def test_the_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == reference(), "Run 'make reference'."


def test_it_has_the_flags_the_signatures_and_every_public_name():
    text = reference()
    assert "\n| `--format tsv\\|edf` | SzCORE TSV, or EDF+ annotations. Default: tsv. |\n" in text
    assert "\nload(reference: Location | None = None) -> Detector\n" in text
    assert "\n| `confidence` | `float \\| None` | `None` |\n" in text
    assert [name for name in eegops.__all__ if f"### `eegops.{name}`" not in text] == []
