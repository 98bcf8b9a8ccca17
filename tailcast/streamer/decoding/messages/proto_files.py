"""From a registry's Protobuf schemas to descriptors. A schema is the text of a .proto file, or one that is compiled."""

import base64
import binascii
import importlib
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import grpc_tools
from google.protobuf import descriptor_pb2, descriptor_pool

from tailcast.streamer.core.errors import UnavailableError

_MAIN = "the schema.proto"
_IMPORT = re.compile(r"""\bimport\s+(?:public\s+|weak\s+)?["']([^"']+)["']\s*;""")
_GOOGLES = re.compile(r"google/(protobuf|type)/([a-z_]+)\.proto")
_COMPILE_SECONDS = 60
# A registry takes these for granted, as it does Google's own. Only their names and numbers matter.
_DECIMAL = """
syntax = "proto3";
package confluent.type;
message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }
"""
_META = """
syntax = "proto3";
package confluent;
import "google/protobuf/descriptor.proto";
message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }
""" + "".join(
    f"extend google.protobuf.{kind}Options {{ Meta {name}_meta = 1088; }}\n"
    for kind, name in (
        ("File", "file"),
        ("Message", "message"),
        ("Field", "field"),
        ("Enum", "enum"),
        ("EnumValue", "enum_value"),
    )
)
_CONFLUENTS = {
    "confluent/type/decimal.proto": _DECIMAL,
    "confluent/types/decimal.proto": _DECIMAL,
    "confluent/meta.proto": _META,
}


def load_file(text: str, referenced: Mapping[str, str]) -> tuple[Any, Any]:
    """The file's description, which keeps its messages in order, and a pool that holds it with all that it imports."""
    texts = {**_CONFLUENTS, **referenced, _MAIN: text}
    loaded: dict[str, Any] = {}

    def load(name: str) -> None:
        if name in loaded:
            return
        file = _compiled_already(texts[name]) if name in texts else _googles(name)
        for needed in file.dependency if file else _IMPORT.findall(texts[name]):
            # What seems to be an import may be within a comment. The compiler reports a real one that is missing.
            if needed in texts or _GOOGLES.fullmatch(needed):
                load(needed)
        loaded[name] = file or _compile(texts[name], loaded)
        loaded[name].name = name

    load(_MAIN)
    pool = descriptor_pool.DescriptorPool()
    for file in loaded.values():
        pool.Add(file)
    return loaded[_MAIN], pool


def _compiled_already(text: str) -> Any:
    try:
        return descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except (binascii.Error, ValueError):
        return None


def _googles(name: str) -> Any:
    module = importlib.import_module(name.removesuffix(".proto").replace("/", ".") + "_pb2")
    return descriptor_pb2.FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)


def _compile(text: str, imported: Mapping[str, Any]) -> Any:
    """In a process of its own, since protoc reports on standard error. No name from the registry becomes a path."""
    known = descriptor_pb2.FileDescriptorSet(file=imported.values())
    arguments = ["--descriptor_set_in=known", "--descriptor_set_out=compiled", "-I.", "_schema.proto"]
    program = f"import sys, {grpc_tools.__name__}.protoc as p; sys.exit(p.main(['protoc', *sys.argv[1:]]))"
    try:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "known").write_bytes(known.SerializeToString())
            Path(folder, "_schema.proto").write_text(text, encoding="utf-8")
            command = [sys.executable, "-c", program, *arguments]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=_COMPILE_SECONDS)
            if done.returncode == 0:
                return descriptor_pb2.FileDescriptorSet.FromString(Path(folder, "compiled").read_bytes()).file[0]
    except (OSError, subprocess.TimeoutExpired) as error:
        raise UnavailableError(f"cannot compile a Protobuf schema: {error}") from None
    if "_schema.proto:" not in done.stderr:  # Not the schema's fault, so not a reason for dead letters.
        raise UnavailableError(f"cannot compile a Protobuf schema: {done.stderr[-200:] or done.returncode}")
    raise ValueError(done.stderr.replace("_schema.proto:", "line ").strip())
