"""The periodic section of a Gmsh file."""

from __future__ import annotations

from ...runtime.arrays import Floats, Ints
from .gmsh_words import Encoding, Words
from .listing import Numbers

_AFFINE = 16


def read_links(
    section: bytes, encoding: Encoding, nodes: Numbers, dimension: int
) -> list[tuple[Ints, Floats | None]]:
    """Those between entities of that dimension. Nodes that the file does not hold are left out."""
    if not encoding.is_version_4:
        # This section is text even in a binary file. Format 4 gives every matrix a count.
        lines = [line for line in section.splitlines() if line.strip()]
        for index, line in enumerate(lines[:-1]):
            if len(line.split()) == 3 and not lines[index + 1].lstrip().startswith(b"Affine"):
                lines[index] += b" 0"
        section = b"\n".join(lines).replace(b"Affine", b"%d" % _AFFINE)
        encoding = encoding._replace(is_binary=False)
    words, links = Words("Periodic", section, encoding), []
    for _ in range(words.size()):
        own_dimension = words.ints(3)[0]
        affine = words.doubles(words.size())
        pairs = words.sizes(2 * words.size()).reshape(-1, 2)
        if own_dimension == dimension:
            rows = nodes.find(pairs[:, ::-1])
            matrix = affine.reshape(4, 4) if len(affine) == _AFFINE else None
            links.append((rows[(rows >= 0).all(axis=1)], matrix))
    words.check_end()
    return links
