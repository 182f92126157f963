"""The folder that a controller is built into."""

import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from tris_hw.errors import InputError


@contextmanager
def building(out_dir: Path, names: Collection[str]) -> Iterator[Path]:
    """A scratch folder, from which those files or folders move to `out_dir` if all goes well.

    Nothing is overwritten, and a failure leaves no file.
    """
    try:
        _require_room(out_dir, names)
        out_dir.mkdir(parents=True, exist_ok=True)
        # Inside, so that a read-only folder shows now and each file arrives whole.
        scratch = tempfile.TemporaryDirectory(prefix=".building-", dir=out_dir)
    except OSError as error:
        raise InputError(
            f"{out_dir}: cannot write to this folder ({error.strerror}). Choose another."
        ) from error
    with scratch:
        yield Path(scratch.name)
        _require_room(out_dir, names)
        for name in names:
            Path(scratch.name, name).rename(out_dir / name)


def _require_room(out_dir: Path, names: Collection[str]) -> None:
    taken = [name for name in names if (out_dir / name).exists()]
    if taken:
        raise InputError(
            f"{out_dir}: already holds {', '.join(taken)}, which a build would overwrite. "
            "Choose another folder, or move them away."
        )
