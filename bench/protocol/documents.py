"""Finding and decoding the files: the user's, and those that ship with cellbench."""

import os
from pathlib import Path

from bench.errors import InputError
from bench.protocol.nodes import MAX_BYTES
from bench.protocol.problems import suggest
from bench.protocol.values import Document
from bench.text import guess_encoding

DocumentSource = str | os.PathLike[str] | Document
FOLDERS = {"protocol": "protocols", "bench": "configs/benches", "cell": "configs/cells"}


def shipped(kind: str) -> dict[str, Path]:
    """The shipped protocols, benches or cells, by name."""
    package = Path(__file__).resolve().parent.parent
    root = package / "shipped" if (package / "shipped").is_dir() else package.parent
    return {path.stem: path for path in sorted((root / FOLDERS[kind]).glob("*.yaml"))}


def find_document(source: str | os.PathLike[str], kind: str) -> Document:
    """A file at that path wins over a shipped one of that name."""
    name, known = os.fspath(source), shipped(kind)
    if os.path.isfile(os.path.expanduser(name)):  # noqa: PTH111, PTH113 (Path's raise for odd names)
        return read_document(Path(name).expanduser(), MAX_BYTES)
    if name in known:
        return read_document(known[name], MAX_BYTES)
    raise InputError(f"no such {kind} file, and no shipped {kind} of that name; {suggest(name, known)}")


def read_document(path: Path, max_bytes: int) -> Document:
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path and its permissions") from None
    if len(data) > max_bytes:
        raise InputError(f"larger than the limit of {max_bytes:,} bytes; is it the right file?")
    encoding = guess_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError("not a text file that can be read; save it as UTF-8")
    return Document(str(path), text, code_page_guessed=not encoding.startswith("utf"))
