"""MATPOWER cases in MATLAB's binary files."""

import io
import struct
import warnings
import zlib
from pathlib import Path

from cases.errors import InputError, listing
from cases.limits import MOST_BYTES, refuse_beyond
from cases.readers.draft import Draft
from cases.readers.matpower import mpc
from cases.tables.text import has_suffix, read_bytes

DESCRIPTION = "a MATPOWER .mat file"
_HEADER_BYTES = 128
_COMPRESSED = 15


def recognises(case: object) -> bool:
    return has_suffix(case, ".mat")


def read(path: Path) -> Draft:
    from scipy.io import loadmat

    data = read_bytes(path)
    try:
        _check_unpacked_size(data, path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            saved = loadmat(io.BytesIO(data), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # scipy has no one family of errors for a damaged file
        raise InputError(
            f"{path} is damaged, or is not a MAT-file of version 7 or older. Save it with "
            "save('case.mat', 'mpc', '-v7')."
        ) from error
    variables = {name: value for name, value in saved.items() if not name.startswith("__")}
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(
            f"{path} holds the cases {listing(cases)}. Save the one to study under the name mpc."
        )
    case = cases.get("mpc") or next(iter(cases.values()), variables)  # version 1 saves the tables one by one
    return mpc.draft_of(case, path.stem, str(path))


def _check_unpacked_size(data: bytes, path: Path) -> None:
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    position, unpacked = _HEADER_BYTES, 0
    while order and position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        position += 8 + size
        if kind == _COMPRESSED:
            packed = data[position - size : position]
            unpacked += len(zlib.decompressobj().decompress(packed, MOST_BYTES + 1 - unpacked))
            refuse_beyond(unpacked, MOST_BYTES, path, "bytes once unpacked")
