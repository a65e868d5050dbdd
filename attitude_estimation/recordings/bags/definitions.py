"""Message definitions: the bag's own, else the user's, else the standard ones."""

import re
from functools import lru_cache
from pathlib import Path
from typing import Any

from attitude_estimation.errors import InputError
from attitude_estimation.files import read_text
from attitude_estimation.recordings import limits
from attitude_estimation.recordings.bags.layout import Layout
from attitude_estimation.recordings.bags.storage import Topic
from attitude_estimation.recordings.dependencies import bag_library, standard_types

STANDARD_PACKAGES = ("geometry_msgs/", "nav_msgs/", "sensor_msgs/")
_IDL_SEPARATOR = "=" * 80 + "\nIDL: "

_DIRECTIVE = re.compile(r"^[ \t]*#.*", re.MULTILINE)


@lru_cache(maxsize=256)
def layout_of(topic: Topic, messages: str) -> Layout:
    """How a topic's messages are laid out. `messages` is a folder of .msg files, or empty."""
    if topic.encoding not in ("cdr", "ros1"):
        raise InputError(f"it is serialised as '{topic.encoding}', and only ROS messages are read")
    types = dict(standard_types().fielddefs)
    is_cdr = topic.encoding == "cdr"
    if not (is_cdr and topic.type in types and topic.type.startswith(STANDARD_PACKAGES)):
        types |= _from_folder(messages) if messages else {}
        types |= _parse(topic.definition, topic.type) if topic.definition else {}
    return Layout(topic.type, {name: fields for name, (_, fields) in types.items()}, is_cdr)


def _parse(text: str, message_type: str) -> dict[str, Any]:
    if len(text) > limits.DEFINITION_CHARACTERS:
        raise InputError(
            f"the definition of {message_type} is over the limit of "
            f"{limits.DEFINITION_CHARACTERS:,} characters"
        )
    typesys = bag_library("rosbags.typesys")
    try:
        if _IDL_SEPARATOR not in text:
            return dict(typesys.get_types_from_msg(text, message_type))
        # Each included file follows as a part of its own.
        plain = _DIRECTIVE.sub("", text)
        parts = (part.partition("\n")[2] for part in plain.split(_IDL_SEPARATOR)[1:])
        return dict(entry for part in parts for entry in typesys.get_types_from_idl(part).items())
    except (typesys.TypesysError, RecursionError, AssertionError, ValueError):
        raise InputError(f"the definition of {message_type} cannot be parsed") from None


def _from_folder(folder: str) -> dict[str, Any]:
    files = sorted(Path(folder).resolve().rglob("*.msg"))
    if not 0 < len(files) <= limits.FILES:
        raise InputError(f"input.messages, {folder}, holds {len(files):,} .msg files")
    types: dict[str, Any] = {}
    for file in files:
        package = file.parent.parent if file.parent.name == "msg" else file.parent
        types |= _parse(read_text(file), f"{package.name}/msg/{file.stem}")
    return types
