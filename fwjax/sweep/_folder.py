"""A sweep's folder: a manifest, and Parquet shards whose names hold their checksums."""

import dataclasses
import hashlib
import json
import re
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ..io._write import replacing

if TYPE_CHECKING:
    import pandas as pd

FORMAT, VERSION = "fwjax sweep", 1
_SHARD = re.compile(r"(\d+)-(\d+)-([0-9a-f]{16})\.parquet")


@dataclasses.dataclass(frozen=True)
class Grid:
    """What a sweep is to hold; all of it is JSON.

    Attributes:
        settings: whatever decides the results.
        cells: each cell's columns.
        webs: the most webs in a cell.
        shard: webs in a shard.
        goal: (column, value, count) ends a cell at the web with which that many rows have that value.
    """

    settings: dict[str, Any]
    cells: list[dict[str, Any]]
    webs: int
    shard: int
    goal: list[Any] | None = None

    @property
    def fingerprint(self) -> str:
        return _checksum(json.dumps(dataclasses.asdict(self), sort_keys=True).encode())

    @property
    def shards(self) -> int:
        return -(-self.webs // self.shard)

    def hits(self, table: Any) -> Any:
        """Which rows count towards the goal."""
        return table[self.goal[0]].to_numpy() == self.goal[1] if self.goal else []

    def reached(self, hits: int) -> bool:
        return self.goal is not None and hits >= self.goal[2]


class Shard(NamedTuple):
    cell: int
    number: int
    path: Path


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def library_versions() -> dict[str, str]:
    def version(name: str) -> str:
        try:
            return metadata.version(name)
        except metadata.PackageNotFoundError:
            return "unknown"

    return {name: version(name) for name in ("fwjax", "jax", "jaxlib", "diffrax", "equinox", "optax", "numpy")}


def write_manifest(folder: Path, grid: Grid, libraries: list[dict[str, str]]) -> None:
    manifest = {"format": FORMAT, "version": VERSION, "fingerprint": grid.fingerprint, "libraries": libraries}
    with replacing(folder / "manifest.json") as file:
        file.write(json.dumps(manifest | dataclasses.asdict(grid), indent=1).encode())


class DamagedManifest(ValueError):
    pass


def read_manifest(folder: Path) -> tuple[Grid, list[dict[str, str]]]:
    path = folder / "manifest.json"
    if not path.is_file():
        raise FileNotFoundError(f"{folder} holds no sweep: it has no manifest.json. Pass the folder given as --out.")
    damaged = DamagedManifest(f"{path} is damaged. Run the same sweep again to mend it.")
    try:
        manifest = json.loads(path.read_bytes())
    except ValueError:
        raise damaged from None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise ValueError(f"{path} is not the manifest of a sweep. Choose another folder.")
    if isinstance(manifest.get("version"), int) and manifest["version"] > VERSION:
        raise ValueError(
            f"{path} has format version {manifest['version']}, and this fwjax reads {VERSION}. Upgrade fwjax."
        )
    grid = Grid(*(manifest.get(field.name) for field in dataclasses.fields(Grid)))  # type: ignore[arg-type]
    if grid.fingerprint != manifest.get("fingerprint"):
        raise damaged
    return grid, manifest.get("libraries", [])


def write_shard(folder: Path, grid: Grid, cell: int, number: int, table: "pd.DataFrame") -> None:
    import pyarrow as pa
    from pyarrow import parquet

    arrow = pa.Table.from_pandas(table, preserve_index=False)
    stamp = {"fwjax": json.dumps({"format": FORMAT, "version": VERSION, "fingerprint": grid.fingerprint})}
    sink = pa.BufferOutputStream()
    parquet.write_table(arrow.replace_schema_metadata(stamp), sink, compression="zstd")
    data = sink.getvalue().to_pybytes()
    with replacing(folder / "shards" / f"{cell:05}-{number:06}-{_checksum(data)}.parquet") as file:
        file.write(data)


def shards_in(folder: Path) -> Iterator[Shard]:
    found = ((_SHARD.fullmatch(path.name), path) for path in (folder / "shards").glob("*.parquet"))
    return iter(sorted(Shard(int(match[1]), int(match[2]), path) for match, path in found if match))


def open_shard(shard: Shard, grid: Grid) -> Any:
    """The shard as a `ParquetFile`, or None if it is damaged."""
    import pyarrow as pa
    from pyarrow import parquet

    data = shard.path.read_bytes()
    if not shard.path.stem.endswith(_checksum(data)):
        return None
    file = parquet.ParquetFile(pa.BufferReader(data))
    if json.loads(file.schema_arrow.metadata[b"fwjax"])["fingerprint"] != grid.fingerprint:
        raise ValueError(f"{shard.path} belongs to a sweep with other settings. Choose another folder.")
    return file
