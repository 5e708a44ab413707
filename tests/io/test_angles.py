import numpy as np
import pytest
from helpers import parse_angles

from unfringe import InputError
from unfringe._findings import Findings
from unfringe._plan.angles import GivenAngles


@pytest.mark.parametrize("text", ["0:180deg", "0deg:180deg", "0 : 180 °", "0:3.14159265rad"])
def test_a_range_leaves_out_its_end(text):
    assert parse_angles(text, 4, None)[0] == pytest.approx([0, 45, 90, 135])


def test_a_range_needs_a_unit():
    with pytest.raises(InputError, match="no unit"):
        parse_angles("0:180", 4, None)


@pytest.mark.parametrize(
    "content",
    [
        b"0\n22.5\n45\n",
        "0\r\n22.5\r\n\r\n45".encode("utf-16"),
        "Scan 7\nWinkel (°)\n0\n22,5\n45\n".encode("cp1252"),
        b'\xef\xbb\xbf# angles\n"0", "22.5", 4.5e1,\n',
        b"index;angle\n1;0\n2;22,5\n3;45\n",
        b"n,theta\n0,0.0\n1,22.5\n2,45.0\n",
        b"file,angle,current\na.tif,0,200\nb.tif,22.5,199\nc.tif,45,198\n",
        b"[0. 22.5\n 45.]",
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    (tmp_path / "a.txt").write_bytes(content)
    assert parse_angles(str(tmp_path / "a.txt"), 3, None)[0].tolist() == [0, 22.5, 45]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("0\n1\ntwo\n3", "Line 3"),
        ("0 5\n2 6\n", "several columns"),
        ("", "no angles"),
        ("0,0\n1,5\n2,10", "decimal comma"),
    ],
)
def test_an_unclear_file_is_refused(tmp_path, content, cause):
    (tmp_path / "a.txt").write_text(content)
    with pytest.raises(InputError, match=cause):
        parse_angles(str(tmp_path / "a.txt"), 3, None)


def test_radians_are_told_by_their_span_and_a_flag_settles_it(tmp_path):
    np.savetxt(path := str(tmp_path / "a.txt"), [0, np.pi / 2, np.pi])
    angles, (note,) = parse_angles(path, 3, None)
    assert angles == pytest.approx([0, 90, 180]) and "taken as radians" in note
    assert parse_angles(path, 3, "deg") == (pytest.approx([0, np.pi / 2, np.pi]), ())


@pytest.mark.parametrize(
    "content",
    [
        "time,angle,comment\n2026-01-02 10:00:01,0,first view\n2026-01-02 10:00:02,22.5,\n"
        '2026-01-02 10:00:03,45,"beam lost, back"\n',
        "frame;theta;current\n;deg;mA\n1;0;200\n2;22,5;\n3;45;199\n",
        "# Motor log\nfile name\trotation (rad)\na 1.tif\t0\na 2.tif\t0.392699082\n\t0.785398163\n",
    ],
)
def test_a_tables_other_cells_may_hold_anything(tmp_path, content):
    (tmp_path / "a.csv").write_text(content)
    assert parse_angles(str(tmp_path / "a.csv"), 3, None)[0] == pytest.approx([0, 22.5, 45])


def test_an_empty_angle_in_a_table_gives_its_line(tmp_path):
    (tmp_path / "a.csv").write_text("n,angle\n\n1,0\n2,\n3,45\n")
    with pytest.raises(InputError, match="Line 4 .* has no angle"):
        parse_angles(str(tmp_path / "a.csv"), 3, None)


@pytest.mark.parametrize(
    "text", ["0:180deg:closed", "0° : 180° : Closed", "0:3.14159265rad:closed"]
)
def test_a_closed_range_includes_its_end(text):
    assert parse_angles(text, 5, None)[0] == pytest.approx([0, 45, 90, 135, 180])


@pytest.mark.parametrize(
    ("text", "count"),
    [
        *(("0:180deg", count) for count in (37, 91, 181, 701, 721, 1501, 2049, 3201)),
        ("360:0deg", 1441),
        ("-90:90deg", 361),
        ("0:3.14159265rad", 121),
        ("0:179.5deg", 360),
    ],
)
def test_a_count_that_shows_a_closed_range_gets_a_warning(text, count):
    angles = GivenAngles.of(text, None)
    with pytest.warns(UserWarning, match=f"last of {count} views.*deg:closed"):
        angles.announce(angles.given(count)[:20], Findings())
    assert not GivenAngles.of(f"{text}:closed", None).concerns(count)


@pytest.mark.parametrize("text", ["0:180deg", "0:360deg", "-90:90deg", "0:200deg"])
def test_ordinary_counts_get_no_warning(text):
    counts = [*range(1, 13), *range(10, 10_001, 10), *(2**k for k in range(14)), 72, 96, 625, 1999]
    assert [count for count in counts if GivenAngles.of(text, None).concerns(count)] == []
