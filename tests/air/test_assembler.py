"""Files from packets that come in any order, from a sender who is not trusted."""

import hashlib
import random

import pytest

from tris_hw.air.assembler import Assembler, safe_name
from tris_hw.air.carousel import Carousel, Chunk, Manifest, chunk_bytes, parse_body
from tris_hw.air.packets import Mode
from tris_hw.dsp.qam import QPSK
from tris_hw.errors import TrisError

MODE = Mode(QPSK, error_correction=True)
CHUNK = chunk_bytes(MODE)


def parts(content, name=b"a.bin"):
    carousel = Carousel(name, content, MODE, 1)
    bodies = map(carousel.body, range(carousel.packets_a_pass))
    return [parse_body(body.ljust(MODE.body_bytes, b"\0")) for body in bodies]


def assemble(folder, parts, **limit):
    with Assembler(folder, **limit) as assembler:
        for part in parts:
            assembler.add(1, CHUNK, part)
        return assembler.files


@pytest.mark.parametrize("size", [0, 1, CHUNK, CHUNK + 1, 64 * CHUNK, 64 * CHUNK + 1])
def test_a_file_arrives_once_in_any_order(tmp_path, size):
    rng = random.Random(size)
    content = rng.randbytes(size)
    shuffled = 2 * parts(content)
    rng.shuffle(shuffled)
    (file,) = assemble(tmp_path, shuffled)
    assert list(tmp_path.iterdir()) == [file.path] == [tmp_path / "a.bin"]
    assert file.path.read_bytes() == content


def test_an_incomplete_file_names_what_is_missing_and_leaves_nothing(tmp_path):
    manifest, *chunks = parts(bytes(4 * CHUNK + 5))
    (file,) = assemble(tmp_path, [chunks[0], manifest, chunks[3]])
    assert file.missing == [(CHUNK, 3 * CHUNK), (4 * CHUNK, 4 * CHUNK + 5)]
    assert (file.name, file.path, file.received_bytes) == ("a.bin", None, 2 * CHUNK)
    (nameless,) = assemble(tmp_path, chunks[1:2])
    assert (nameless.name, nameless.missing) == (None, [(0, CHUNK)])
    assert not list(tmp_path.iterdir())


def test_a_wrong_chunk_that_passed_its_crc_is_caught_and_the_next_pass_repairs_it(tmp_path):
    right = parts(bytes(2 * CHUNK))
    wrong = [*right[:2], Chunk(right[2].file_id, 1, b"\1" * CHUNK)]
    (file,) = assemble(tmp_path, wrong)
    assert file.path is None and "SHA-256" in file.problem
    (file,) = assemble(tmp_path, wrong + right)
    assert file.path.read_bytes() == bytes(2 * CHUNK)


@pytest.mark.parametrize(
    ("sent", "kept"),
    [
        (b"../../x.txt", "x.txt"),
        (b"C:\\lab\\x.txt", "x.txt"),
        (b"..", "unnamed"),
        (b".profile", "profile"),
        (b"-rf", "rf"),
        (b"nul.txt", "_nul.txt"),
        (b"a:b\0\x1b[2J.", "a_b__[2J"),
        ("a\u202egnp.exe".encode(), "a_gnp.exe"),
        ("Grüße 1.png".encode(), "Grüße 1.png"),
        ("é".encode() * 127, "é" * 100),
    ],
)
def test_names_are_made_safe(sent, kept):
    assert safe_name(sent) == kept


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "a.bin").write_bytes(b"mine")
    (tmp_path / "a-2.bin").mkdir()
    (file,) = assemble(tmp_path, parts(b"theirs"))
    assert (file.path.name, (tmp_path / "a.bin").read_bytes()) == ("a-3.bin", b"mine")


def test_the_size_limit_holds_for_one_file_for_many_and_for_chunks_alone(tmp_path):
    huge = Manifest(b"huge", 2**32 - 1, hashlib.sha256().digest())
    stray = Chunk(b"abcd", 2**32 - 2, bytes(CHUNK))
    many = [part for n in b"123" for part in parts(bytes([n]) * 400, bytes([n]))]
    files = assemble(tmp_path, [huge, stray, *many], most_bytes=1000)
    assert [(file.name, bool(file.path)) for file in files] == [
        ("huge", False),
        ("1", True),
        ("2", True),
        ("3", False),
    ]
    assert "limit of 1,000 bytes" in files[0].problem


def test_a_folder_that_cannot_be_written_is_refused_at_once(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(TrisError, match="cannot be written"):
        Assembler(tmp_path / "file")


def test_few_files_are_open_at_once_and_those_that_are_dropped_are_still_reported(tmp_path):
    with Assembler(tmp_path) as assembler:
        for number in range(20):
            assembler.add(1, CHUNK, parts(bytes([number]))[0])
        assert len(list(tmp_path.iterdir())) == 8
        assert [file.missing for file in assembler.files] == [[(0, 1)]] * 20
