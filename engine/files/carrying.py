"""Carrying the outcome of a reading from the child to the node, with its phrases still phrases.

The node must not unpickle what a process that has read a stranger's file tells it. So the outcome
goes as typed data, where each phrase is a text: a random mark, which no cell of a file can have
foreseen, and then the phrase as JSON.
"""

import json
import secrets
from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from engine.errors import from_data, to_data

_MARK_CHARACTERS = 32
_Outcome = TypeVar("_Outcome")


def encode(outcome: object) -> bytes:
    mark = secrets.token_hex(_MARK_CHARACTERS // 2)
    packed = msgspec.msgpack.encode(outcome, enc_hook=lambda text: mark + json.dumps(to_data(text)))
    return mark.encode() + packed


def decode(data: bytes, kind: type[_Outcome]) -> _Outcome:
    mark = data[:_MARK_CHARACTERS].decode()

    def restored(value: Any) -> Any:
        match value:
            case str() if value.startswith(mark):
                return from_data(json.loads(value.removeprefix(mark)))
            case list():
                return list(map(restored, value))
            case dict():
                return {key: restored(each) for key, each in value.items()}
            case msgspec.Struct():
                return replace(value, **restored(msgspec.structs.asdict(value)))
        return value

    outcome: _Outcome = restored(msgspec.msgpack.decode(data[_MARK_CHARACTERS:], type=kind))
    return outcome
