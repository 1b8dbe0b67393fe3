"""The nodes and elements of a Gmsh file. Elements keep the file's tags of their nodes."""

from __future__ import annotations

import struct

import numpy as np

from ...fem.meshes.splitting import KINDS
from ...runtime.arrays import Floats, Ints, rows_by_value
from ...runtime.errors import InputError
from .gmsh_words import Encoding, Words
from .listing import Block, Unsupported
from .numerals import Lines, misfit, numbers_in, quoted, records_by_header, whole

_NODE = np.dtype([("tag", "i4"), ("point", "3f8")])


def read_nodes(section: bytes, encoding: Encoding, is_parametric: bool) -> tuple[Ints, Floats]:
    """The tags and the points. `is_parametric` tells format 2's $ParametricNodes."""
    if encoding.is_version_4:
        return _nodes_4(Words("Nodes", section, encoding))
    count, body = _counted("Nodes", section)
    if encoding.is_binary:
        body = _without_parameters(body) if is_parametric else body
        nodes: np.ndarray = np.frombuffer(body, _NODE, len(body) // _NODE.itemsize)
        tags, points = nodes["tag"], nodes["point"]
    else:
        lines = Lines(body)
        table = lines.columns(4) if is_parametric else lines.records(4, "a node")
        tags, points = table[:, 0], table[:, 1:]
    _check_count("Nodes", count, len(tags))
    return whole(tags), points


def read_elements(section: bytes, encoding: Encoding) -> list[Block]:
    """With their entities, and in format 2 their groups, as fields."""
    if encoding.is_version_4:
        return _elements_4(Words("Elements", section, encoding, int))
    count, body = _counted("Elements", section)
    blocks = _binary_elements_2(body) if encoding.is_binary else _text_elements_2(body)
    _check_count("Elements", count, sum(len(block.nodes) for block in blocks))
    return blocks


def _type(number: int) -> tuple[str, int]:
    """The kind, and the number of nodes."""
    from meshio.gmsh import gmsh_to_meshio_type

    if number not in gmsh_to_meshio_type:
        raise Unsupported(f"it has elements of Gmsh's type {number}")
    name = gmsh_to_meshio_type[number]
    kind = name.rstrip("0123456789")
    return kind, int(name[len(kind) :] or KINDS[kind].corners)


def _nodes_4(words: Words) -> tuple[Ints, Floats]:
    tags, points = [np.empty(0, int)], [np.empty((0, 3))]
    for _ in range(words.sizes(4)[0]):
        dimension, _, is_parametric = words.ints(3).tolist()
        count, width = words.size(), 3 + (dimension % 4 if is_parametric else 0)
        tags.append(words.sizes(count))
        points.append(words.doubles(count * width).reshape(count, width)[:, :3])
    words.check_end()
    return np.concatenate(tags), np.vstack(points)


def _elements_4(words: Words) -> list[Block]:
    blocks = []
    for _ in range(words.sizes(4)[0]):
        _, entity, number = words.ints(3).tolist()
        count, (kind, size) = words.size(), _type(number)
        nodes = words.sizes(count * (1 + size)).reshape(count, 1 + size)[:, 1:]
        blocks.append(Block(kind, nodes, fields={"gmsh:geometrical": np.full(count, entity)}))
    words.check_end()
    return blocks


def _counted(name: str, section: bytes) -> tuple[int, bytes]:
    line, _, body = section.lstrip().partition(b"\n")
    if len(count := numbers_in(line, int)) != 1:
        raise InputError(f"its ${name} starts with {quoted(line)}, not with a count")
    return int(count[0]), body


def _check_count(name: str, announced: int, found: int) -> None:
    if announced != found:
        raise InputError(f"its ${name} announces {announced} records, but has {found}")


def _without_parameters(body: bytes) -> bytes:
    """Each node is followed by its entity's dimension and tag, and its place on that entity."""
    kept, position = [], 0
    while position + _NODE.itemsize + 8 <= len(body):
        kept.append(body[position : position + _NODE.itemsize])
        (dimension,) = struct.unpack_from("=i", body, position + _NODE.itemsize)
        position += _NODE.itemsize + 8 + 8 * (dimension % 3)
    return b"".join(kept)


def _text_elements_2(body: bytes) -> list[Block]:
    blocks = []
    for table in Lines(body, int).by_length():
        if table.shape[1] < 4:
            raise misfit(table[0], "an element", "any nodes")
        for number, rows in rows_by_value(table[:, 1]):
            kind, size = _type(number)
            own, tags = table[rows], table.shape[1] - 3 - size
            for record in own[(own[:, 2] != tags) | (tags < 0)][:1]:
                raise misfit(record, "an element", f"{size} nodes")
            blocks.append(_block_2(kind, own[:, 3:], tags))
    return blocks


def _binary_elements_2(body: bytes) -> list[Block]:
    def width_of(number: int, count: int, tags: int) -> int:
        return 3 + count * (1 + tags + _type(number)[1]) if tags >= 0 else 0

    blocks = []
    numbers = np.frombuffer(body, "i4", len(body) // 4).astype(np.int64)
    for records in records_by_header(numbers, 3, [0, 1, 2], width_of):
        (kind, size), tags = _type(records[0, 0]), records[0, 2]
        blocks.append(_block_2(kind, records[:, 3:].reshape(-1, 1 + tags + size)[:, 1:], tags))
    return blocks


def _block_2(kind: str, rows: Ints, tags: int) -> Block:
    """Each row has so many tags, and then the nodes. Tags after the second are partitions."""
    fields = zip(("gmsh:physical", "gmsh:geometrical"), rows[:, :tags].T, strict=False)
    return Block(kind, rows[:, tags:], fields=dict(fields))
