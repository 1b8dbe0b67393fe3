"""The periodic section of a Gmsh file. meshio's reading of it needs nodes numbered from 1 on."""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import Floats, Ints
from .gmsh_words import Words
from .listing import Numbers

_AFFINE = 16


def read_links(
    sections: dict[str, bytes], is_version_4: bool, is_binary: bool, size: int, dimension: int
) -> list[tuple[Ints, Floats | None]]:
    """Those between entities of that dimension. Nodes that the file does not hold are left out."""
    section = sections["Periodic"]
    if is_version_4:
        words, tags = Words(section, is_binary, size), _tags_4(sections["Nodes"], is_binary, size)
    else:
        # This section is text even in a binary file. Format 4 gives every matrix a count.
        lines = [line for line in section.splitlines() if line.strip()]
        for index, line in enumerate(lines):
            if len(line.split()) == 3 and not lines[index + 1].lstrip().startswith(b"Affine"):
                lines[index] += b" 0"
        words = Words(b" ".join(lines).replace(b"Affine", b"%d" % _AFFINE), False, size)
        tags = _tags_2(sections["Nodes"], is_binary)
    nodes, links = Numbers(tags, "node"), []
    for _ in range(words.take("n", 1)[0]):
        own_dimension = words.take("i", 3)[0]
        affine = words.take("d", words.take("n", 1)[0])
        pairs = np.array(words.take("n", 2 * words.take("n", 1)[0]), np.int64).reshape(-1, 2)
        if own_dimension == dimension:
            rows = nodes.find(pairs[:, ::-1])
            matrix = np.reshape(affine, (4, 4)) if len(affine) == _AFFINE else None
            links.append((rows[(rows >= 0).all(axis=1)], matrix))
    return links


def _tags_2(section: bytes, is_binary: bool) -> Ints:
    count, _, rows = section.partition(b"\n")
    if is_binary:
        return np.frombuffer(rows, [("tag", "=i4"), ("point", "=3f8")], int(count))["tag"]
    return np.array(rows.split()[::4], np.int64)


def _tags_4(section: bytes, is_binary: bool, size: int) -> Ints:
    words, tags = Words(section, is_binary, size), []
    for _ in range(words.take("n", 4)[0]):
        words.take("i", 3)
        (count,) = words.take("n", 1)
        tags += words.take("n", count)
        words.position += 3 * count * (8 if is_binary else 1)
    return np.array(tags, np.int64)
