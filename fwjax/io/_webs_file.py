"""fwjax's own file for a batch of webs: NumPy's npz, with a versioned JSON header and no pickle."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from .._arguments import FilePath
from ..webs._container import Label, Webs, check_webs
from ..webs._padding import check_size
from ._errors import ReadError
from ._write import replacing

FORMAT, VERSION = "fwjax webs", 3
# Each array, with its number of axes.
_ARRAYS = {
    "adjacency": 3,
    "mask": 2,
    "body_mass": 2,
    "reference_mass": 1,
    "mass_given": 2,
    "ids": 1,
    "weights": 3,
    "non_living": 2,
    "mass_unit": 1,
}
_ADDED_IN_VERSION_2 = ("non_living", "mass_unit")
# Version 3 added `copies`, `ancestry` and the labels' `first_names`.


def save_webs(webs: Webs, path: FilePath) -> None:
    """Save a batch whole, with names, masses, weights, traits and reports.

    Args:
        webs: a batch.
        path: the file, exactly as given.

    Returns:
        Nothing.

    >>> import fwjax as fw
    >>> import tempfile
    >>> folder = tempfile.mkdtemp()
    >>> fw.save_webs(fw.niche_webs(3), f"{folder}/webs.npz")
    """
    labels = check_webs(webs)._labels
    header = {
        "format": FORMAT,
        "version": VERSION,
        "shape": webs.mask.shape,
        "traits": list(webs.traits),
        "ancestry": list(webs._ancestry),
        "labels": labels and [dataclasses.asdict(label) for label in labels],
    }
    arrays = {name: getattr(webs, name) for name in _ARRAYS if getattr(webs, name) is not None}
    arrays |= {f"trait_{k}": values for k, values in enumerate(webs.traits.values())}
    arrays |= {
        "copies": webs._ids_and_copies[:, 1],
        **{f"rows_of_{count}": rows for count, rows in webs._ancestry.items()},
    }
    with replacing(Path(path)) as file:
        np.savez_compressed(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def load_webs(path: FilePath) -> Webs:
    """Load what `save_webs` wrote.

    Args:
        path: the file.

    Returns:
        The batch.

    >>> import fwjax as fw
    >>> import tempfile
    >>> folder = tempfile.mkdtemp()
    >>> fw.save_webs(fw.niche_webs(3), f"{folder}/webs.npz")
    >>> len(fw.load_webs(f"{folder}/webs.npz"))
    3
    """
    path = Path(path)
    with path.open("rb") as file:
        try:
            return _load(np.load(file, allow_pickle=False), path.name)
        except ReadError:
            raise
        except Exception as error:  # NumPy, zipfile and zlib each have their own errors
            raise ReadError(
                f"{path.name} is damaged or was not written by save_webs ({error!r}). For other files use read_web."
            ) from None


def _load(stored: Mapping[str, np.ndarray], source: str) -> Webs:
    header = json.loads(stored["header"].tobytes())
    if header["format"] != FORMAT:
        raise KeyError("format")
    if header["version"] > VERSION:
        raise ReadError(
            f"{source} has format version {header['version']}, and this fwjax reads {VERSION}. Upgrade fwjax."
        )
    n, size = header["shape"]
    check_size(n, size, source)
    optional = ("weights", *_ADDED_IN_VERSION_2) if header["version"] == 1 else ("weights",)
    arrays = {name: stored[name] for name in _ARRAYS if name not in optional or name in stored}
    for name, values in arrays.items():
        if values.shape != (n, size, size)[: _ARRAYS[name]]:
            raise ValueError(f"{name} has shape {values.shape}")
    if header["version"] >= 3:
        arrays["_seeds"] = np.stack([arrays["ids"], stored["copies"]], 1)
    return Webs(
        traits={name: stored[f"trait_{k}"] for k, name in enumerate(header["traits"])},
        _labels=header["labels"] and tuple(map(_label, header["labels"])),
        _ancestry={count: stored[f"rows_of_{count}"] for count in header.get("ancestry", ())},
        **arrays,  # type: ignore[arg-type]
    )


def _label(stored: Mapping[str, Sequence[str] | None]) -> Label:
    names, first_names = (tuple(stored.get(key) or ()) or None for key in ("names", "first_names"))
    return Label(names, str(stored["title"]), tuple(stored["report"] or ()), first_names)
