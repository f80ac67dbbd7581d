import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegops.errors import EegopsError
from eegops.recordings.read import read

COLUMN = [[1.5, -2, 30.25, 4]]
TABLE = [[1.5, -2, 30.25, 4], [9, 8.5, -7, 6]]


def read_from_text(home, text, rate_hz=None, default_rate_hz=100, encoding="utf-8"):
    (home / "a.txt").write_bytes(text.encode(encoding))
    return read(home / "a.txt", rate_hz, default_rate_hz)


def values(recording):
    return np.array(recording.read()).tolist()


def with_times(heading, times):
    return heading + "".join(f"{time},{n % 7 - 3}.5\n" for n, time in enumerate(times))


@pytest.mark.parametrize(
    "text",
    [
        "1.5\r\n-2\r\n30.25\r\n4\r\n",
        "1.5\r-2\r30.25\r4",
        "1.5\r\r\n-2\r\r\n30.25\r\r\n4\r\r\n",
        "\n 1.5 \n −2\n+3.025e1\n4\n\n\n\x1a",
        "1,5\n-2\n30,25\n4\n",
        "Fp1\n1,5\n-2,0\n30,25\n4,0\n",
        "Recorded on ward 3, bed 2\n\n1.5\n-2\n30.25\n4\n",
        "1.5,-2,30.25,4",
        "1,5;-2;30,25;4\n",
        "1.5 -2   30.25 4\n",
        "X1,X2,X3,X4\n1.5,-2,30.25,4\n",
        ",0\n0,1.5\n1,-2\n2,30.25\n3,4\n",
        "1\t1.5\n2\t-2\n3\t30.25\n4\t4\n",
    ],
)
def test_one_channel(home, text):
    assert values(read_from_text(home, text)) == COLUMN


@pytest.mark.parametrize(
    "text",
    [
        "Fp1,O1\n1.5,9\n-2,8.5\n30.25,-7\n4,6\n,\n,\n",
        "sep=;\nExport für Müller;\n\nFp1;01\n1,5;9\n-2;8,5\n30,25;-7\n4;6\n",
        '"Fp1","O1",\n"1,5","9",\n"-2","8,5",\n"30,25","-7",\n"4","6",\n',
        "EEG Fp1  EEG O1\n 1,5  9,0\n-2,0  8,5\n30,25 -7,0\n 4,0  6,0\n",
        "# Fp1 O1\n1.5 9\n-2 8.5\n30.25 -7\n4 6\n",
        "Fp1 (µV)\tO1 [mV]\n1.5\t.009\n-2\t.0085\n30.25\t-.007\n4\t.006\n",
        "n,Fp1,O1\n-,uV,mV\n1,1.5,.009\n2,-2,.0085\n3,30.25,-.007\n4,4,.006\n",
        '"Fp1" "O1"\n"1" 1.5 9\n"2" -2 8.5\n"3" 30.25 -7\n"4" 4 6\n',
        ",Fp1,O1,Time\n0,1.5,9,0\n1,-2,8.5,.01\n2,30.25,-7,.02\n3,4,6,.03\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_named_channels(home, text, encoding):
    recording = read_from_text(home, text, encoding=encoding)
    np.testing.assert_allclose(values(recording), TABLE)
    assert [channel.name for channel in recording.channels] == ["Fp1", "O1"]


def test_unnamed_channels_quoted_or_under_the_column_numbers_of_pandas(home):
    assert values(read_from_text(home, '"1.5","9"\n"-2","8.5"\n"30.25","-7"\n"4","6"\n')) == TABLE
    assert values(read_from_text(home, "0,1\n1.5,9.0\n-2,8.5\n30.25,-7\n4,6\n")) == TABLE


@pytest.mark.parametrize(
    ("text", "rate_hz"),
    [
        (with_times("time,Cz\n", [f"{n / 256:.3f}" for n in range(600)]), 256),
        (with_times("time,Cz\n", [f"{n / 256:.2f}" for n in range(2000)]), 256),
        (with_times("t,Cz\n", [f"{n / 800:.3f}" for n in range(2000)]), 800),
        (with_times("", [f"{n / 173.61:.5f}" for n in range(900)]), 173.61),
        (with_times("Time (ms),Cz\n", range(50)), 1000),
        (with_times("time_ms,Cz\n", range(0, 200, 4)), 250),
        (with_times("timestamp,Cz\n", [1.7e9 + n / 250 for n in range(500)]), 250),
        (with_times("clock,Cz\n", [f"10:00:00.{4 * n:03}" for n in range(50)]), 250),
        (with_times("when,Cz\n", [f"2020-01-02 10:00:00.{4 * n:03}" for n in range(50)]), 250),
        (with_times("%Sample Rate = 250 Hz\nSample Index,Cz\n", [n % 9 for n in range(50)]), 250),
    ],
    ids=lambda value: str(value)[:12],
)
def test_the_files_own_rate_wins(home, text, rate_hz):
    recording = read_from_text(home, text)
    assert [channel.rate_hz for channel in recording.channels] == [rate_hz]
    assert recording.warnings == ()
    with pytest.raises(EegopsError, match="Leave out `rate_hz`"):
        read_from_text(home, text, rate_hz=100)


def test_a_file_with_no_rate(home):
    assert read_from_text(home, "1\n2\n", rate_hz=2).warnings == ()
    assert "100 Hz is assumed" in read_from_text(home, "1\n2\n").warnings[0]
    with pytest.raises(EegopsError, match="`rate_hz`"):
        read_from_text(home, "1\n2\n", default_rate_hz=None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n2\n\n4\n", "line 3: column 1 is empty"),
        ("1\r\n2\r\n\r\n4\r\n", "line 3: column 1 is empty"),
        ("1\n2\nNaN\n4\n", "line 3.*'NaN'"),
        ("NaN\n2\n3\n", "line 1.*'NaN'"),
        ("1\n2\n1e999\n", "line 3"),
        ("1\n2\nend\n", "line 3.*'end'"),
        ("Fp1\nartefact\n2\n3\n", "line 2.*'artefact'"),
        ("a,b\n1.5,\n3,4\n5,6\n", "line 2: column 2 is empty"),
        ("a,b\n,\n3.5,4\n5,6\n", "line 2: column 1 is empty"),
        ("a,b\n1.5,x\n3,4\n5,6\n", "line 2.*'x'"),
        ("a,b\n1.5,2\n3,4\n5\n", "line 4: column 2 is empty"),
        ("a,b\n1.5,2\n3,4\n5,6\n7,8,9\n", "line 5: there are 3 values"),
        ("t,C3,C4\n0,1.5,\n1,2.5,\n", "line 2: column 3 is empty"),
        ("1.5,x,3,4", "line 1: column 2"),
        ("12,5\n-3,25\n7,1\n", "decimal comma, or two channels"),
        ("a;b\n1.234;2,5\n3;4\n", "line 2.*thousands"),
        (
            with_times("time,Cz\n", [n / 100 for n in range(300) if n != 200]),
            "line 202.*even steps",
        ),
        (with_times("", [n for n in range(300) if n != 200]), "line 201.*even steps"),
        ("time\n0\n0.01\n0.02\n", "only times"),
        ("Dear colleague,\nsee attached.\n", "holds no samples"),
        ("\n\n", "holds no samples"),
        ("PK\x03\x04", "not text"),
    ],
    ids=lambda value: value[:14],
)
def test_a_bad_sample_is_an_error_that_gives_its_line(home, text, message):
    with pytest.raises(EegopsError, match=rf"a\.txt.*{message}"):
        read_from_text(home, text)


def test_a_wide_table_has_a_channel_in_each_row(home):
    rows = np.random.default_rng(0).normal(size=(2, 300))
    np.savetxt(home / "a.csv", rows, delimiter=",")
    assert values(read(home / "a.csv", 100)) == rows.tolist()


@given(
    rows=st.lists(st.tuples(*[st.integers(-99_999, 99_999)] * 2), min_size=2, max_size=20),
    dialect=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_every_dialect_gives_the_same_samples(tmp_path_factory, rows, dialect, newline):
    delimiter, mark = dialect
    lines = [["C3", "C4"], *([f"{v / 100:.2f}".replace(".", mark) for v in row] for row in rows)]
    text = newline.join(map(delimiter.join, lines))
    assert (
        values(read_from_text(tmp_path_factory.getbasetemp(), text))
        == (np.array(rows).T / 100).tolist()
    )


@pytest.mark.parametrize("array", [np.array(TABLE), np.array(TABLE, ">f4").T])
def test_npy_in_either_orientation(home, array):
    np.save(home / "a.npy", array)
    assert values(read(home / "a.npy", 100)) == TABLE


def test_npy_is_never_unpickled_nor_trusted_for_its_size(home):
    np.save(home / "objects.npy", np.array([{}], dtype=object))
    with (home / "huge.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(file, header)
    for name in ("objects.npy", "huge.npy"):
        with pytest.raises(EegopsError, match="damaged, or holds Python objects"):
            read(home / name, 100)


def rows_of(form, count=200):
    return [form.format(t=f"{n / 250:.3f}", a=n % 7 - 3.5, b=n % 5) for n in range(count)]


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("time,C3,C4,state", "{t},{a},{b},awake"),
        ("state;time;C3;C4", "eyes open;{t};{a};{b}"),
        ("time\tC3\tnote\tC4", "{t}\t{a}\tN2\t{b}"),
        ("time,C3,C4,state", '{t},{a},{b},"awake, calm"'),
    ],
)
def test_a_column_of_text_is_no_channel(home, heading, form):
    recording = read_from_text(
        home, "\n".join([heading, *rows_of(form)[:9], "", *rows_of(form)[9:]])
    )
    assert values(recording) == values(read_from_text(home, "\n".join(rows_of("{t},{a},{b}"))))
    assert [(c.name, c.rate_hz) for c in recording.channels] == [("C3", 250), ("C4", 250)]
    assert "Columns of text" in recording.warnings[0]
    assert [(note.onset_s, note.duration_s) for note in recording.annotations] == [(0, 0.8)]


def test_remarks_on_a_few_rows_become_notes_and_cost_no_sample(home):
    rows = rows_of("{t},{a},{b},")
    rows[0] += "begins"
    rows[100:100] = ["0.398,,,blink", ",,,", ""]
    recording = read_from_text(home, "\n".join(["time,C3,C4,event", *rows]))
    assert recording.duration_s == 0.8
    notes = [(note.onset_s, note.label) for note in recording.annotations]
    assert notes == [(0, "begins"), (0.4, "blink")]


@pytest.mark.parametrize(
    ("heading", "form", "message"),
    [
        ("time,C3,C4", "{t},{a},{b}", "line 103.*even steps"),
        ("C3,C4", "{a},{b}", "line 102.*empty"),
    ],
)
def test_an_empty_row_that_may_be_a_sample_is_an_error(home, heading, form, message):
    rows = rows_of(form)
    rows[100] = ","
    with pytest.raises(EegopsError, match=message):
        read_from_text(home, "\n".join([heading, *rows]))


def test_times_of_arrival_do_not_hide_lost_rows(home):
    heading, times = "# Sample rate: 250 Hz\ntime,Cz\n", [n // 5 / 50 for n in range(500)]
    assert read_from_text(home, with_times(heading, times)).duration_s == 2
    with pytest.raises(EegopsError, match="even steps"):
        read_from_text(home, with_times(heading, times[:200] + times[220:]))
