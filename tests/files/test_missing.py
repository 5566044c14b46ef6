import io

import pytest

from lpstat import Counts, DataError, read_counts
from lpstat.files.frame import read_frame


def dropping(text, *columns, **options):
    counts = read_counts(io.StringIO(text), *columns, missing="drop", **options)
    return counts, counts.dropped


@pytest.mark.parametrize("mark", [".a", ".Z", "._", "#NULL!", "#NV", r"\N", "None", "?", "(blank)"])
def test_the_packages_own_marks(mark):
    assert dropping(f"y\n1\n{mark}\n2\n") == (Counts([1, 2]), 1)


@pytest.mark.parametrize(
    "codes", [[-99, "refused"], ("-99.0", "Refused"), iter([-99.0, "refused"])]
)
def test_codes_however_they_are_written(codes):
    text = "a;y\nx;refused\nx;-99\nx;-99,0\nx;REFUSED\nx;refused\nx;NA\nx;2\n"
    assert dropping(text, na_values=codes) == (Counts([2]), 6)


def test_a_code_is_still_refused_unless_dropped():
    with pytest.raises(DataError, match=r'row 3.*missing="drop"'):
        read_counts(io.StringIO("y\n1\n999\n2\n"), na_values=999)


def test_a_code_never_hides_a_frequency():
    text = "y,w\n0,99\n1,5\n99,7\n"
    assert dropping(text, "y", "w", na_values=99) == (Counts(freq=[99, 5]), 7)
    with pytest.raises(DataError, match=r"negative\. Correct it\.$"):
        dropping("y,w\n0,-1\n", "y", "w")
    frame = read_frame(io.StringIO(text), ["y", "w"], freq="w", na_values=99, missing="drop")
    assert (frame.w.tolist(), frame.y.isna().tolist()) == ([99, 5, 7], [False, False, True])


def test_marks_among_labels():
    assert dropping("k\nNone\n?\n-\nNone\n", "k")[1] == 1
    assert dropping("k\n-\n+\n-\n", "k")[0].labels == ["+", "-"]
    assert dropping("k\n1\n9.0\n1\n", labels=True, na_values=9)[1] == 1
    with pytest.raises(DataError, match='na_values=""'):
        read_counts(io.StringIO("k\nEU\nNA\nEU\n"), "k")
    assert dropping("k\nEU\nNA\nEU\n", "k", na_values="")[0].labels == ["EU", "NA"]


@pytest.mark.parametrize("codes", [{"y": 9}, [None], [[1]]])
def test_bad_codes(codes):
    with pytest.raises(ValueError, match="na_values="):
        read_counts(io.StringIO("1\n2\n"), na_values=codes)
