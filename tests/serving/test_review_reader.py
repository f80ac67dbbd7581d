"""The review page's EDF reader, montages and filters, against those of the package."""

# ruff: noqa: F811  (the browser fixtures are imported)
from base64 import b64encode
from datetime import UTC

import numpy as np
import pytest
from scipy.signal import bilinear, butter, lfilter

from eegops.recordings.channels import DOUBLE_BANANA, ELECTRODES, eeg_channels
from eegops.recordings.montage import available, derive
from eegops.recordings.read import read
from eegops.workflows.server import running_service
from tests.browser import chromium, page  # noqa: F401
from tests.bundles import make_bundle, scalp_task
from tests.recordings.edf_files import edf_bytes, signal, stamps

pytestmark = pytest.mark.slow

READ = """async ([bytes, fromS, toS, filters]) => {
  const { openRecording } = await import("/review/edf.js");
  const { montages } = await import("/review/montage.js");
  const { loadPage } = await import("/review/page.js");
  const data = Uint8Array.from(atob(bytes), (character) => character.charCodeAt(0));
  const recording = await openRecording(new File([data], "a.edf"));
  await recording.scanAnnotations();
  const shown = {};
  for (const { title, rows } of montages(recording.channels)) {
    const page = await loadPage(recording, rows, fromS, toS ?? recording.endS, filters);
    shown[title] = rows.map(({ name }, i) => ({
      name, pieces: page[i].map((piece) => ({ ...piece, values: [...piece.values] })),
    }));
  }
  const { channels, stretches, annotations, startMs } = recording;
  return { channels, stretches, annotations, startMs, shown };
}"""


def noise(label, per_record=8, records=4, most=1000, **fields):
    digital = np.random.default_rng(list(label.encode())).integers(
        -most, most, per_record * records
    )
    return signal(label, digital, per_record, **fields)


def labelled(*labels):
    return edf_bytes([noise(label) for label in labels])


PAIR = [noise("Fp1"), noise("F7")]
NOTES = [
    b"+0.25\x14\x14\0+0.5\x151,5\x14caf\xe9\x14<b>two</b>\x14\0",
    b"+1.25\x14\x14+1.5\x14joined\x14\0junk\0",
    b"+10.25\x14\x14\xc2\xb5 in the stamp\x14\0",
    b"+11.25\x14\x14\0",
]
UNITS = ["uV", "µV", b"\xb5V", b"\x83\xcaV", "mV", "V", "NV", "milliV", ".V", "", "%"]
FILES = {
    "referential": labelled(*(f"EEG {e.upper()}-REF" for e in ELECTRODES), "ECG", "-", "A1"),
    "old names": labelled("fp1-le", "F7-LE", "T3-LE", "T5-LE", "01-LE", "Fp2.", "EEG F8", "SpO2"),
    "bipolar": labelled(*DOUBLE_BANANA[3:], "P7-T7", "T8-P8-1", "FT9-FT10"),
    "against Cz": labelled("Fp1-Cz", "F3-Cz", "C3-Cz", "Fz-Cz", "Pz-Cz"),
    "against the ears": labelled("Fp1-A1", "F7-A1", "T3-A1", "Fp2-A2", "F8-A2"),
    "numbered banks": labelled("C3", "C4", "C11", "A12", "B11", "Status"),
    "unnamed": labelled("", "my  channel", "EKG"),
    "units": edf_bytes([noise(e, unit=u) for e, u in zip(ELECTRODES, UNITS, strict=False)]),
    "ranges": edf_bytes([noise("Fp1", physical_min="50,5", physical_max=-20), noise("F7")]),
    "rates": edf_bytes([noise("Fp1", 7), noise("F7", 7), noise("ECG", 3)], record_s=0.035),
    "BDF": edf_bytes([noise(e, most=2**23) for e in ("Fp1", "F7")], bdf=True),
    "no count": edf_bytes(PAIR, records=-1)[:-5],
    "cut off": edf_bytes(PAIR)[:-40],
    "goes on": edf_bytes(PAIR, records=3),
    "invalid date": edf_bytes(PAIR, date="31.02.04"),
    "century": edf_bytes(PAIR, recording="Startdate 02-MAR-1904 X"),
    "gaps": edf_bytes(PAIR, NOTES, reserved="EDF+D"),
    "unmarked gaps": edf_bytes(PAIR, stamps(0, 1, 5, 6)),
    "disordered stamps": edf_bytes(PAIR, stamps(0, 7, 2, 9)),
}


@pytest.fixture(scope="module")
def url(chromium, tmp_path_factory):
    folder = tmp_path_factory.mktemp("review")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EEGOPS_HOME", str(folder))
        bundle = make_bundle(folder / "bundle", scalp_task(folder / "data"))
        with running_service(reference=str(bundle.folder)) as address:
            yield address


@pytest.fixture
def in_browser(page, url):
    page.goto(f"{url}/review")

    def run(data, from_s=0, to_s=None, **filters):
        return page.evaluate(READ, [b64encode(data).decode(), from_s, to_s, filters])

    return run


def joined(row):
    return np.concatenate([piece["values"] for piece in row["pieces"]])


def test_it_reads_odd_files_as_the_package_does(in_browser, tmp_path):
    for kind, data in FILES.items():
        (tmp_path / "a.edf").write_bytes(data)
        ours, theirs = read(tmp_path / "a.edf"), in_browser(data)

        channels = theirs["channels"]
        assert [(c["name"], c["rateHz"]) for c in channels] == [
            (c.name, c.rate_hz) for c in ours.channels
        ], kind
        assert [i for i, c in enumerate(channels) if c["eeg"]] == eeg_channels(ours.channels), kind
        np.testing.assert_allclose(
            [(s["onsetS"], s["endS"]) for s in theirs["stretches"]],
            [(s.onset_s, s.onset_s + s.duration_s) for s in ours.stretches],
            err_msg=kind,
        )
        assert [(n["onsetS"], n["durationS"], n["text"]) for n in theirs["annotations"]] == [
            (n.onset_s, n.duration_s, n.label) for n in ours.annotations
        ], kind
        start_ms = ours.start and ours.start.replace(tzinfo=UTC).timestamp() * 1000
        assert theirs["startMs"] == start_ms, kind
        samples = ours.read()
        for row, expected in zip(theirs["shown"]["As recorded"], samples, strict=True):
            np.testing.assert_allclose(joined(row), expected, atol=1e-6, err_msg=kind)

        for title, montage in (("Double banana", "double-banana"), ("Average", "average")):
            names = [
                name
                for name in available(ours.channels, montage)
                if (name.endswith("-Avg") if montage == "average" else name in DOUBLE_BANANA)
            ]
            rows = [row for row in theirs["shown"].get(title, []) if row["name"] != "ECG"]
            assert [row["name"] for row in rows] == names, kind
            if names:
                made = derive(names, ours.channels, kind)
                expected = made.weights @ np.stack([samples[i] for i in made.sources])
                np.testing.assert_allclose(list(map(joined, rows)), expected, 1e-9, 1e-5)


def test_a_page_across_a_gap_has_true_times(in_browser):
    first, second = in_browser(FILES["gaps"], 1.5, 10.5)["shown"]["As recorded"][0]["pieces"]
    assert (first["startS"], first["values"]) == (1.5, PAIR[0]["rows"][1, 4:].tolist())
    assert (second["startS"], second["values"]) == (10, PAIR[0]["rows"][2, :4].tolist())


def test_a_pair_of_two_rates_is_aligned_in_time(in_browser):
    ramps = [signal("Fp1", np.arange(32) * 3, 8), signal("F7", np.arange(16) * 2, 4)]
    (row,) = in_browser(edf_bytes(ramps), 1.125, 3)["shown"]["Double banana"]
    assert joined(row)[:-1].tolist() == (np.arange(9, 23) * 2).tolist()


def test_a_broken_channel_is_not_drawn_and_spares_the_rest(in_browser):
    shown = in_browser(edf_bytes([*PAIR, noise("T7", digital_max=-1000)]))["shown"]
    drawn = {row["name"]: bool(row["pieces"]) for row in shown["Double banana"] + shown["Average"]}
    assert drawn == {"Fp1-F7": True, "F7-T7": False, "Fp1-Avg": True, "F7-Avg": True}


def test_gaps_that_cannot_be_placed_are_an_error(in_browser):
    with pytest.raises(Exception, match="it has gaps, and its time stamps are missing"):
        in_browser(edf_bytes(PAIR, stamps(0, 7, 2, 9), reserved="EDF+D"))


def test_filters_have_settled_when_a_page_begins(in_browser):
    source = noise("Fp1", 256, 20)
    (row,) = in_browser(edf_bytes([source]), 10, 20, highPassHz=1, lowPassHz=30, notchHz=50)[
        "shown"
    ]["As recorded"]
    expected = source["rows"].ravel()
    for design in (butter(1, 1, "high", fs=256), butter(2, 30, fs=256)):
        expected = lfilter(*design, expected)
    # The notch's width is given before the bilinear transform.
    warped = 2 * 256 * np.tan(np.pi * 50 / 256)
    expected = lfilter(*bilinear([1, 0, warped**2], [1, warped / 8, warped**2], 256), expected)
    np.testing.assert_allclose(joined(row), expected[2560:], atol=3)
