"""The footer of a Parquet file, as far as flat tables need it. The numbers are those of the format's parquet.thrift.

Fields that are not declared here are dropped. The page indexes are among them, since they hold places in the old file.
"""

from dataclasses import dataclass, field, fields
from typing import Any, BinaryIO, TypeVar, dataclass_transform

from thrift.protocol.TBase import TBase
from thrift.protocol.TCompactProtocol import TCompactProtocolAccelerated
from thrift.Thrift import TType
from thrift.transport.TTransport import TMemoryBuffer

MAGIC = b"PAR1"
Kind = tuple[int, object]  # a type of Thrift's, and what it holds
BOOL, BYTE, I32, I64 = ((kind, None) for kind in (TType.BOOL, TType.BYTE, TType.I32, TType.I64))
BYTES = (TType.STRING, "BINARY")
Struct = TypeVar("Struct", bound=TBase)


def _one(struct: type[TBase]) -> Kind:
    return TType.STRUCT, [struct, struct.thrift_spec]


def _many(kind: Kind) -> Kind:
    return TType.LIST, (*kind, False)


def _at(number: int, kind: Kind) -> Any:
    return field(default=None, metadata={"number": number, "kind": kind})


@dataclass_transform()
def _struct(declared: type[Struct]) -> type[Struct]:
    made: Any = dataclass(declared)
    spec = {}
    for each in fields(made):
        number, (kind, holds) = each.metadata["number"], each.metadata["kind"]
        spec[number] = (number, kind, each.name, holds, None)
    made.thrift_spec = tuple(map(spec.get, range(max(spec, default=-1) + 1)))
    return made


@_struct
class Mark(TBase):
    """The chosen member of a union, where it has no fields."""


@_struct
class Integer(TBase):
    bits: int = _at(1, BYTE)
    is_signed: bool = _at(2, BOOL)


@_struct
class LogicalType(TBase):
    string: Mark | None = _at(1, _one(Mark))
    integer: Integer | None = _at(10, _one(Integer))


@_struct
class SchemaElement(TBase):
    physical_type: int | None = _at(1, I32)
    repetition: int | None = _at(3, I32)
    name: bytes = _at(4, BYTES)
    children: int | None = _at(5, I32)
    converted_type: int | None = _at(6, I32)
    logical_type: LogicalType | None = _at(10, _one(LogicalType))


@_struct
class Statistics(TBase):
    nulls: int | None = _at(3, I64)
    greatest: bytes | None = _at(5, BYTES)
    least: bytes | None = _at(6, BYTES)
    greatest_is_exact: bool | None = _at(7, BOOL)
    least_is_exact: bool | None = _at(8, BOOL)
    nans: int | None = _at(9, I64)


@_struct
class Pages(TBase):
    physical_type: int = _at(1, I32)
    encodings: list[int] = _at(2, _many(I32))
    path: list[bytes] = _at(3, _many(BYTES))
    codec: int = _at(4, I32)
    values: int = _at(5, I64)
    uncompressed_size: int = _at(6, I64)
    size: int = _at(7, I64)
    data_offset: int = _at(9, I64)
    dictionary_offset: int | None = _at(11, I64)
    statistics: Statistics | None = _at(12, _one(Statistics))


@_struct
class ColumnChunk(TBase):
    offset: int = _at(2, I64)
    pages: Pages = _at(3, _one(Pages))


@_struct
class RowGroup(TBase):
    columns: list[ColumnChunk] = _at(1, _many(_one(ColumnChunk)))
    uncompressed_size: int = _at(2, I64)
    rows: int = _at(3, I64)


@_struct
class KeyValue(TBase):
    key: bytes = _at(1, BYTES)
    value: bytes | None = _at(2, BYTES)


@_struct
class ColumnOrder(TBase):
    by_type: Mark | None = _at(1, _one(Mark))
    total: Mark | None = _at(2, _one(Mark))


@_struct
class Footer(TBase):
    version: int = _at(1, I32)
    schema: list[SchemaElement] = _at(2, _many(_one(SchemaElement)))
    rows: int = _at(3, I64)
    groups: list[RowGroup] = _at(4, _many(_one(RowGroup)))
    metadata: list[KeyValue] | None = _at(5, _many(_one(KeyValue)))
    writer: bytes | None = _at(6, BYTES)
    orders: list[ColumnOrder] | None = _at(7, _many(_one(ColumnOrder)))


def read_footer(file: BinaryIO) -> Footer:
    file.seek(-8, 2)
    size = int.from_bytes(file.read(4), "little")
    file.seek(-8 - size, 2)
    footer = Footer()
    footer.read(TCompactProtocolAccelerated(TMemoryBuffer(file.read(size))))
    return footer


def write_footer(file: BinaryIO, footer: Footer) -> None:
    buffer = TMemoryBuffer()
    footer.write(TCompactProtocolAccelerated(buffer))
    content = buffer.getvalue()
    file.write(content + len(content).to_bytes(4, "little") + MAGIC)
