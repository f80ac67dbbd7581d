import gzip

from eegops.recordings.discovery import scan_folder
from tests.recordings.edf_files import edf_bytes, signal, stamps


def test_files_of_labels_are_tables_and_no_recordings(home):
    notes = edf_bytes([], stamps(0))
    (home / "a.edf").write_bytes(edf_bytes([signal("C3", range(9), 9)], stamps(0)))
    for name in ("a_annotations.edf", "a_events.edf"):
        (home / name).write_bytes(notes)
    (home / "b.edf.gz").write_bytes(gzip.compress(notes))
    for name in ("a.tse", "a.tse_bi", "a.lbl", "a.lbl_bi"):
        (home / name).write_text("version = tse_v1.0.0\n")
    scan = scan_folder(home)
    assert (scan.recordings, list(scan.left_out)) == ((home / "a.edf",), [home / "a_events.edf"])
    assert [path.name for path in scan.tables] == [
        *("a.lbl", "a.lbl_bi", "a.tse", "a.tse_bi", "a_annotations.edf", "b.edf.gz")
    ]
