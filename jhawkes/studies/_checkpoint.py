"""A folder of finished chunks, and the record of which study they belong to."""

import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jhawkes._util._errors import InputError
from jhawkes._util._files import DAMAGED_ARCHIVE, check_format, replacing
from jhawkes.studies._identity import same_results, software
from jhawkes.studies._program import Program

FORMAT, VERSION = "jhawkes-checkpoint", 1
_RECORD = "study.json"
_CHUNK_NAME = re.compile(r"(\d+)-(\d+)\.npz")


class Checkpoint:
    def __init__(self, folder: Any, program: Program) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise InputError(f"checkpoint: got {folder!r:.60}. Give the path of a folder.")
        self.folder, self._program = Path(folder), program
        fingerprint, complete = program.fingerprint()
        record = {
            "format": FORMAT,
            "version": VERSION,
            "key": np.asarray(jax.random.key_data(program.key)).tolist(),
            "results": [[list(leaf.shape), str(leaf.dtype)] for leaf in program.leaves],
            "program": fingerprint,
            "software": software(),
        }
        found = self._recorded(record)
        self._refuse_if(found.get("key") != record["key"], "another key")
        self._refuse_if(found.get("results") != record["results"], "a study with other results")
        comparable = found.get("software") == record["software"]
        self._refuse_if(comparable and found.get("program") != fingerprint, "another study")
        # Other releases write the same computation differently, so only its results can tell.
        self.needs_proof = not (comparable and complete)

    def finished(self, n: int) -> Iterator[tuple[int, list[np.ndarray]]]:
        """Each saved chunk's first number and its leaves, as far as they lie below `n`."""
        for path in sorted(self.folder.iterdir()):
            if (name := _CHUNK_NAME.fullmatch(path.name)) and (first := int(name[1])) < n:
                yield first, [leaf[: n - first] for leaf in self._read(path, int(name[2]) - first)]

    def write(self, first: int, leaves: list[np.ndarray]) -> None:
        with replacing(self.folder / f"{first:010}-{first + len(leaves[0]):010}.npz") as temporary:
            np.savez(temporary, *leaves)

    def prove(self, saved: list[np.ndarray], again: list[np.ndarray]) -> None:
        same = same_results(saved, again)
        self._refuse_if(not same, "another study (its first chunk came out differently)")

    def _recorded(self, record: dict[str, Any]) -> dict[str, Any]:
        """The folder's own record, which is `record` if the folder is new."""
        path = self.folder / _RECORD
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if path.exists():
                return check_format(json.loads(path.read_bytes()), FORMAT, VERSION, path)
            visible = [entry for entry in self.folder.iterdir() if not entry.name.startswith(".")]
        except OSError as error:
            raise InputError(
                f"checkpoint: {self.folder} cannot be used as a folder ({error.strerror}). "
                "Give another path."
            ) from error
        except (json.JSONDecodeError, UnicodeDecodeError) as error:
            raise InputError(f"checkpoint: {path} is damaged. Give a new folder.") from error
        self._refuse_if(bool(visible), f"something else (it has no {_RECORD})")
        with replacing(path) as temporary:
            temporary.write_text(json.dumps(record))
        return record

    def _read(self, path: Path, size: int) -> list[np.ndarray]:
        shapes = [(size, *leaf.shape) for leaf in self._program.leaves]
        try:
            with open(path, "rb") as file, np.load(file) as archive:
                leaves = [archive[f"arr_{index}"] for index in range(len(shapes))]
            if [leaf.shape for leaf in leaves] != shapes:
                raise ValueError
        except DAMAGED_ARCHIVE as error:
            raise InputError(
                f"checkpoint: {path} is damaged. Delete that file, and its replicates run again."
            ) from error
        # NumPy stores types that are not its own, such as bfloat16, as plain bytes.
        return [leaf.view(s.dtype) for leaf, s in zip(leaves, self._program.leaves, strict=True)]

    def _refuse_if(self, foreign: bool, owner: str) -> None:
        if foreign:
            raise InputError(
                f"checkpoint: {self.folder} belongs to {owner}. Give another folder. Nothing in "
                "this one was changed."
            )
