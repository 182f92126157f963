"""Channel files as people save them give the same matrix, or a message that says why not."""

import io
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from tris_hw.errors import InputError
from tris_hw.formats import read_channels, read_matrix

H = np.array([[1.5 + 2j, -0.25 - 3e-5j, 4], [-7j, 1e-3 + 0.5j, -2 - 1j]])
PLAIN = "1.5+2i,-0.25-3e-5i,4\n-7i,1e-3+0.5i,-2-1i\n"
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")
FIRST, SECOND = PLAIN.split()


@pytest.fixture
def saved(tmp_path):
    def save(content, name="h.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def refusal(*paths):
    with pytest.raises(InputError) as caught:
        read_channels(*paths)
    return str(caught.value)


SPELLINGS = {
    "matlab": PLAIN,
    "python": "(1.5+2j),(-0.25-3e-05j),(4+0j)\n-7j,(0.001+0.5j),(-2-1j)",
    "spaced": "1.5 + 2i, -0.25 - 3E-5i, 4\n0 - 7i, .001 + 0.5*I, -2 - i\n",
    "matlab window": "   1.50 + 2.00i  -0.25 - 3e-5i   4.0 + 0.0i\n 0 - 7i  1e-3 + 0.5i  -2 - 1i",
    "old numpy": " (1.5+2j)  (-0.25+-3e-5j)  (4+0j)\n (0+-7j)  (1e-3+0.5j)  (-2+-1j)\n",
    "unicode minus": PLAIN.replace("-", "−"),
    "no-break space": PLAIN.replace("+", "\xa0+\xa0"),
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16 tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "windows-1252": f"Messung bei 25°\n{EUROPEAN}".replace("-7", "–7").encode("cp1252"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": '"1,5+2i","-0,25-3e-5i",4\n-7i,"1e-3+0,5i",-2-1i\n',
    "quotes": '"1.5+2i", "-0.25-3e-5i", "4"\n"-7i", "1e-3+0.5i", "-2-1i"\n',
    "excel's hint": f"sep=;\n{EUROPEAN}",
    "title": f"3.5 GHz channels,,\n{PLAIN}",
    "title with a number": f"Exported,2026\n\n{PLAIN}",
    "header": f"Channels; second try\nh1,h2,h3\n{PLAIN}",
    "comments": f"# 2 users\n{FIRST}\n% the second\n{SECOND}",
    "blank rows": f"\n,,\n{FIRST}\n\n{SECOND}\n,,\n \n",
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "empty first column": f",{FIRST}\n,{SECOND}\n",
    "numbered rows": f"user,h1,h2,h3\n1,{FIRST}\n2,{SECOND}\n",
    "numbered rows and columns": f"user,1,2,3\n1,{FIRST}\n2,{SECOND}\n",
    "named rows": f"user 1,{FIRST}\nuser 2,{SECOND}\n",
    "users' numbers": f"User ID,h_0_0,h_0_1,h_1_0\n17,{FIRST}\n42,{SECOND}\n",
    "users' numbers last": f"h1,h2,h3,ue\n{FIRST},17\n{SECOND},42\n",
    "users' numbers as floats": f"user,h_0_0,h_1_0,h_0_1\n17.0,{FIRST}\n4.2e+01,{SECOND}\n",
    "two columns of labels": f",user,h1,h2,h3\n0,17,{FIRST}\n1,42,{SECOND}\n",
    "pandas with numbers": pd.DataFrame(H, index=[17, 42]).to_csv(),
    "pandas": pd.DataFrame(H).to_csv(),
    "pandas without index": pd.DataFrame(H).to_csv(index=False),
    "pandas with names": pd.DataFrame(H, index=["near", "far"]).to_csv(),
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_gives_the_same_matrix(saved, content):
    channels = read_channels(saved(content))
    np.testing.assert_array_equal(channels.h_users, H)
    assert (channels.h_target, channels.warnings) == (None, ())


@pytest.mark.parametrize("delimiter", [" ", ",", ";", "\t"])
@pytest.mark.parametrize("shape", [(1, 300), (300, 1), (3, 300)])
def test_numpy_text_reads_back_exactly(tmp_path, delimiter, shape):
    matrix = np.random.default_rng(0).normal(size=(*shape, 2)) @ [1e-4, 1e-4j]
    np.savetxt(tmp_path / "h.txt", matrix, delimiter=delimiter, header="3 users")
    np.testing.assert_array_equal(read_matrix(tmp_path / "h.txt"), matrix)


def test_one_column_with_decimal_commas_is_not_split_at_them(saved):
    assert read_matrix(saved("1,5+2i\n0,5+0,25i\n")).tolist() == [[1.5 + 2j], [0.5 + 0.25j]]


def test_a_steering_vector_that_begins_with_one_keeps_it(saved):
    assert read_matrix(saved("h1,h2\n1,1i\n")).tolist() == [[1, 1j]]


@pytest.mark.parametrize(
    ("content", "told"),
    [
        ("", "holds no numbers"),
        ("h1,h2\n", "holds no numbers"),
        (f"{PLAIN}1i,2i\n", ":3: has 2 cell(s), but line 1 has 3"),
        (f"1i,,2i\n{PLAIN}", ":1: column 2: is empty"),
        (f"NaN,NaN,NaN\n{PLAIN}", ":1: column 1: 'NaN' is not a finite number"),
        (f"#N/A,#N/A,#N/A\n{PLAIN}", ":1: column 3: '#N/A' is not a finite"),
        (f"(nan+nanj),(nan+nanj),(nan+nanj)\n{PLAIN}", ":1: column 1"),
        (f"1+2k,3+4k,5+6k\n{PLAIN}", ":1: column 1: '1+2k' is not a complex number"),
        (f"oops,2,3\n{PLAIN}", ":1: column 1: 'oops'"),
        ("l+2i,3+4i\n", "column 1: 'l+2i'"),
        ("1e999+1i,2\n", "not a finite number"),
        ("1 2i,3i\n4i,5i", "'1 2i' is not a complex number"),
        ("re1,im1,re2,im2\n0.5,0.1,0.2,0.3\n", ":2: no value has an imaginary part"),
        ("0.5,0.1\n0.2,0.3\n", "join them"),
        ("1 -2i 3 +4i\n", "cells alternate"),
        (f"h1,h10,h2\n{PLAIN}", ":1: h10 stands before h2"),
        (f"h_1_0,h_0_1,h_0_0\n{PLAIN}", ":1: h_1_0 stands before h_0_1"),
        ("h1,h2,h3\n1i,2i,\n", ":1: names 3 units, but rows have 2"),
        ("1,234+2i;5i\n", "decimals or thousands"),
        ("1.234+2i;5i\n0,5i;1i\n", ":2: numbers have a comma on line 2 and a point on line 1"),
        (f"1,{FIRST}\n2,{SECOND}\n", "first column counts 1, 2"),
        (f"17,{FIRST}\n42,{SECOND}\n", "column 1 is real and unlike the others"),
        (f"{FIRST},3.5e9\n", "column 4 is real and unlike the others"),
        (f"range,u,u,u\n2.5,{FIRST}\n2.5,{SECOND}\n", "column 1 is real and unlike"),
        ("(0.0012),1e-3+2e-3i\n", "column 1: (0.0012) is negative in a spreadsheet's"),
        ("1i;(0,5)\n", "column 2: (0,5) is negative"),
        ("0,1\n1i,2i\n", "first row counts 0, 1"),
        (f",a,b,c\nnear,{FIRST}\ntarget,{SECOND}\n", ":3: column 1: 'target'"),
        ("1i\n2i\n3i\n", "3 users and one unit"),
        ("1i,2i\n" * 65, "65 users, over the limit of 64"),
        ("1i," * 16_385, "over the limit of 16,384 units"),
        ("\n" * 200_000, "over the limit"),
        (b"\x93NUMPY\x01\x00v\x00\x00\x00\x00\x00", "not a text file"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_what_is_broken_or_ambiguous_is_refused(saved, content, told):
    path = saved(content)
    message = refusal(path)
    assert message.startswith(str(path))
    assert told in message


def test_all_faults_come_at_once_in_the_order_of_lines(saved):
    path = saved(f"title\n\n1i,x,3\n{FIRST}\n1i,2\n1i,Inf,3\n")
    lines = [fault.removeprefix(str(path))[:3] for fault in refusal(path).splitlines()]
    assert lines == [":3:", ":5:", ":6:"]
    assert refusal(saved("1i,x\n" * 50)).endswith("and 20 more faults.")


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.lists(st.sampled_from([*'012,,;\t\n\n.+-ij()" e', "user 1", "user", "1+2i"]), max_size=14)
)
def test_any_text_gives_a_matrix_or_a_message(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("".join(pieces))
    try:
        matrix = read_matrix(path)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert matrix.ndim == 2 and matrix.size and np.isfinite(matrix).all()


def save_v73(path, arrays):
    """As MATLAB lays it out: its own header first, columns first, and pairs for complex values."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        for name, array in arrays.items():
            array = np.atleast_2d(array).T
            kind = "double" if array.dtype.kind in "ifc" else "cell"
            if array.dtype.kind == "c":
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            data = array if kind == "double" and array.size else np.array(array.shape, np.uint64)
            stored = file.create_dataset(name, data=data, compression="gzip")
            stored.attrs["MATLAB_class"] = np.bytes_(kind)
            if not array.size:
                stored.attrs["MATLAB_empty"] = 1
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


SAVERS = {
    "v73.mat": save_v73,
    "h.npz": lambda path, arrays: np.savez(path, **arrays),
    "small.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "h.mat": lambda path, arrays: scipy.io.savemat(path, arrays, oned_as="column"),
    "v7.MAT": lambda path, arrays: scipy.io.savemat(path, arrays, do_compression=True),
}


@pytest.fixture(params=SAVERS)
def archive(request, tmp_path):
    def save(**arrays):
        SAVERS[request.param](tmp_path / request.param, arrays)
        return tmp_path / request.param

    return save


def test_named_variables_are_read_and_others_left_alone(archive):
    channels = read_channels(archive(h_users=H, h_target=H[1], notes=np.array([{}], dtype=object)))
    np.testing.assert_array_equal(channels.h_users, H)
    np.testing.assert_array_equal(channels.h_target, H[1])


def test_a_lone_variable_is_the_users(archive):
    np.testing.assert_array_equal(read_channels(archive(Hc=H)).h_users, H)


def test_the_only_complex_array_is_the_users_and_a_warning_says_so(archive):
    others = {"xyz": H.real, "z0": np.array(50 + 1j), "note": np.array(["a"]), "H_Target": H[0]}
    channels = read_channels(archive(G=H, **others))
    np.testing.assert_array_equal(channels.h_users, H)
    np.testing.assert_array_equal(channels.h_target, H[0])
    assert [warning.split(", ")[1] for warning in channels.warnings] == [
        "so its complex array 'G' was taken."
    ]


def test_a_variable_can_be_named(archive, saved):
    path = archive(h_users=H, G=2 * H)
    channels = read_channels(path, variable="G")
    assert (channels.h_users.tolist(), channels.warnings) == ((2 * H).tolist(), ())
    assert "has no 'F'; it holds" in refusal(path, None, "F")
    assert "one unnamed matrix" in refusal(saved(PLAIN), None, "G")


@pytest.mark.parametrize(
    ("array", "told"),
    [
        (H.real, "has no imaginary part"),
        (np.column_stack([[17, 42], 1e-3 * H]), "Column 1 of h_users in"),
        (np.vstack([1e-3 * H, [0, 1, 2]]), "Row 3 of h_users in"),
        (H[None, :, None, :], "was read as 2 place(s) of 3 units"),
    ],
)
def test_an_array_that_may_mean_something_else_gives_a_warning(archive, array, told):
    channels = read_channels(archive(h_users=array))
    np.testing.assert_array_equal(channels.h_users, array.squeeze())
    (warning,) = channels.warnings
    assert told in warning


OCTAVE = """# Created by Octave 9.2.0
# name: notes
# type: scalar struct
# ndims: 2
 1 1
# length: 2
# name: list
# type: cell
# rows: 1
# columns: 1
# name: <cell-element>
# type: string
# elements: 1
# length: 2
hi

# name: h_target
# type: complex scalar
(9,9)

# name: G
# type: global float complex matrix
# ndims: 3
 2 1 3
 (1.5,2)
 (0,-7)
 (-0.25,-3e-05)
 (0.001,0.5)
 (4,0)
 (-2,-1)

"""


@pytest.mark.parametrize("name", ["h.mat", "h.txt"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_octaves_text_with_a_struct_and_three_axes(saved, name, encoding):
    channels = read_channels(saved(OCTAVE.replace("\n", "\r\n").encode(encoding), name))
    np.testing.assert_array_equal(channels.h_users, H)
    assert channels.h_target is None
    for cut in (4, 10):
        assert "is damaged" in refusal(saved(OCTAVE[:-cut], name), None, "G")


@pytest.mark.parametrize(
    ("arrays", "told"),
    [
        ({"A": H, "B": H}, "has no h_users; it holds 'A', 'B'"),
        ({"h_target": H[0]}, "holds h_target alone"),
        ({"h_users": H, "hTarget": H[0]}, "Did you mean 'h_target'?"),
        ({"h_users": H.T, "h_target": H[0]}, "transpose it without conjugating"),
        ({"h_users": H, "h_target": np.ones((2, 4)) + 1j}, "Give 3 values for each target"),
        ({"h_users": np.ones((2, 3, 4))}, "has the shape (2, 3, 4)"),
        ({"h_users": np.ones((0, 3))}, "is empty"),
        ({"h_users": np.where(H == 4, np.nan, H)}, "row 1, column 3"),
        ({"h_users": np.array(["1+2i"])}, "h_users: "),
        ({"h_users": np.ones((2, 2**20 + 1), dtype=np.int8)}, "over the limit of 2,097,152"),
    ],
)
def test_wrong_variables_are_refused(archive, arrays, told):
    assert told in refusal(archive(**arrays))


def test_a_cut_file_is_called_damaged(archive):
    path = archive(h_users=H)
    whole = path.read_bytes()
    for length in (0, 10, 150, len(whole) - 9):
        path.write_bytes(whole[:length])
        assert "is damaged" in refusal(path)


def test_a_target_file_takes_the_place_of_the_target_within(archive, saved):
    channels = read_channels(archive(h_users=H, h_target=H[0]), saved("1i\n2i\n3i\n"))
    assert channels.h_target.tolist() == [1j, 2j, 3j]


@pytest.mark.parametrize("array", [H, np.asfortranarray(H), H.astype(">c16"), H[0], H.real])
def test_npy(tmp_path, array):
    np.save(tmp_path / "h.npy", array)
    np.testing.assert_array_equal(read_channels(tmp_path / "h.npy").h_users, np.atleast_2d(array))


def test_pickles_are_never_loaded(tmp_path):
    np.save(tmp_path / "h.npy", {"h_users": H}, allow_pickle=True)
    assert "pickled objects" in refusal(tmp_path / "h.npy")


def test_size_is_judged_from_the_header_alone(saved, tmp_path):
    header = io.BytesIO()
    claim = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "h.npz", "w") as file:
        file.writestr("h_users.npy", header.getvalue())
    for path in (saved(header.getvalue(), "h.npy"), tmp_path / "h.npz"):
        assert "1,000,000,000,000 values, over the limit" in refusal(path)


def test_other_kinds_of_file_get_their_own_advice(saved, tmp_path):
    assert "Octave's own" in refusal(saved(b"Octave-1-L".ljust(600), "binary.mat"))
    assert "'-v7'" in refusal(saved(b"MATLAB 7.3 MAT-file".ljust(600), "new.mat"))
    assert "Save it as CSV" in refusal(saved(b"PK", "h.xlsx"))
    assert "no such file" in refusal(tmp_path / "absent.npz")
    scipy.io.savemat(tmp_path / "sparse.mat", {"h_users": scipy.sparse.csc_array(H)})
    assert "class sparse" in refusal(tmp_path / "sparse.mat")
