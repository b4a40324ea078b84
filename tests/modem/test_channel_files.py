import pathlib
import random

import pytest

from otfsod import Grid, PhysicalPath, read_paths, scenario

DATA = pathlib.Path(__file__).parent / "data"
TABLE = (DATA / "paths_v1.csv").read_text()
ELEMENTS = (DATA / "three_satellites.tle").read_text()
PATHS = [
    PhysicalPath(0.5e-6, -35000, 0, 0, -680, 17.5),
    PhysicalPath(1.25e-6, 12500.5, -3.5, 1.57),
    PhysicalPath(2.8e-6, 41000, -6, -0.4, -120, -20.5),
]

SAVED_AS = {
    "clean": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: ("# Köln\n" + text).encode("cp1252"),
    "blank lines": lambda text: ("\n" + text.replace("\n", "  \n\t\n")).encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "semicolons": lambda text: text.replace(",", ";").replace("\n", ";\n").encode(),
    "typographic": lambda text: text.replace("-", "\u2212").replace(" ", "\xa0").encode(),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        file = tmp_path / "file.txt"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return file

    return save


def pass_paths(file):
    return scenario("pass", Grid(), tle=file, latitude_deg=48, longitude_deg=11).paths(150)


def test_the_stored_path_file_opens():
    assert read_paths(DATA / "paths_v1.csv") == PATHS
    on_grid = [path.on_grid(Grid()) for path in PATHS]
    assert scenario("file", Grid(), paths=DATA / "paths_v1.csv").paths() == on_grid


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_read_the_same_however_they_were_saved(form, saved):
    assert read_paths(saved(SAVED_AS[form](TABLE))) == PATHS
    expected = pass_paths(DATA / "three_satellites.tle")
    assert len(expected) == 3
    assert pass_paths(saved(SAVED_AS[form](ELEMENTS))) == expected


@pytest.mark.parametrize(
    "text",
    [
        "1.5e-6 -2500.5 -3",
        "  1.5e-6,   -2500.5, -3  # an echo",
        "1,5e-6\t-2500,5\t-3",
        "sep=;\n1,5E-06;-2500,5;-3;;\n;;;;",
        "Measured delays\ndelay_s,doppler_hz,gain_db\n1.5e-6,-2500.5,-3",
        "name,delay_s,doppler_hz,gain_db\nlong delays,1.5e-6,-2500.5,-3",
        'My paths\n"Gain (dB)","Doppler [Hz]",Delay s,Remarks\n-3,-2500.5,1.5e-6,"far, weak"',
    ],
)
def test_layouts_of_a_table(text, saved):
    assert read_paths(saved(text)) == [PhysicalPath(1.5e-6, -2500.5, -3)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing", "holds no paths"),
        ("delay_s,doppler_hz", "holds no paths"),
        ("\0\0\0\0\1\2", "not a text file"),
        ("# otfsod paths 2\n0 0", "line 1: the format's version is 2"),
        ("0 0 0\n\n1e-6 5kHz 0", "line 3: doppler_hz is '5kHz'"),
        ("0 0 0\n1e-6 -3", "line 2: there are 2 values, but the table has 3"),
        ("delay_s,doppler_hz\n0,1,5", "line 2: there are 3 values"),
        ("0;12,500;0", "line 1: .* decimals or thousands: write 12,5000 or 12500"),
        ("1,5e-6;12.500;0", "line 1: .* decimals or thousands"),
        ("0,0\n#DIV/0!,5", "line 2: a cell holds the spreadsheet error #DIV/0!"),
        ("delay_us,doppler_hz\n1,2", "line 1: a column is named 'delay_us'"),
        ("delay_s,gain_db\n1,2", "line 1: there is no column named doppler_hz"),
        ("delay_s,delay_s\n1,2", "line 1: there are two columns"),
        ("-1e-6 0", "line 1: delay_s is -1e-6, but must be at least 0"),
        ("0 1e999", "line 1: doppler_hz is inf"),
    ],
)
def test_faults_in_a_table_are_named(text, message, saved):
    with pytest.raises(ValueError, match=message):
        read_paths(saved(text))


def test_two_line_files_and_repeated_sets(saved):
    bare = "".join(line for line in ELEMENTS.splitlines(True) if not line.startswith("TEST"))
    assert pass_paths(saved(bare * 2)) == pass_paths(DATA / "three_satellites.tle")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lines: lines[:1], "holds no element sets"),
        (lambda lines: lines[:2], "line 2: this element set has no second line"),
        (lambda lines: lines[2:], "line 1: this element set has no first line"),
        (lambda lines: lines[:2] + lines[3:], "line 3: the second line"),
        (lambda lines: lines[:2] + lines[5:], "line 3: the satellite is 90002, but 90001"),
        (lambda lines: [" ".join(line.split()) for line in lines], "line 2: there are 6. char"),
        (lambda lines: [line.replace("53.0", "54.0") for line in lines], "line 3: the checksum"),
        (lambda lines: [line.replace(".", ",") for line in lines], "line 2: the numbers are not"),
    ],
)
def test_faults_in_element_sets_are_named(change, message, saved):
    with pytest.raises(ValueError, match=message):
        pass_paths(saved("\n".join(change(ELEMENTS.splitlines()))))


@pytest.mark.parametrize(("text", "read"), [(TABLE, read_paths), (ELEMENTS, pass_paths)])
def test_damaged_files_give_paths_or_a_message_that_names_the_file(text, read, saved):
    rng = random.Random(0)
    for _ in range(200):
        data = bytearray(text.encode())
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data))
            data[at : at + rng.randint(0, 3)] = rng.choices(
                b'09e.,; \n"#-\0\xff', k=rng.randint(0, 2)
            )
        try:
            assert read(saved(bytes(data)))
        except ValueError as error:
            assert "file.txt" in str(error)
