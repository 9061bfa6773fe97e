"""Parse a recipe file into plain values.

YAML's scalars stay as they were typed, so that the subject 010 is not 8 and the event "no" is not
false. The recipe's model turns text into numbers where it expects them.
"""

import json
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from .. import limits
from ..errors import HarmonizeError
from ..text import read_text

_NULLS = ("", "~", "null", "Null", "NULL")
_BOOLEANS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(
    ("false", "no", "off"), False
)
_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "seq", "map", "int", "float", "bool")}
_PASTED_SPACES = re.compile(r"(?:^|[:=,-])[ \xa0]++", re.M)
"""Where text that was pasted from a web page has no-break spaces for spaces."""
_TOML_KEY_PART = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+"""
_DEEP_TOML_KEY = re.compile(
    rf"(?:^|[{{,])[ \t\[]*+(?:{_TOML_KEY_PART}){{{limits.MAX_RECIPE_DEPTH}}}", re.M
)


def parse_document(path: Path) -> Any:
    """The content of a JSON or TOML file, by its extension, or else of a YAML file."""
    parse = {".json": parse_json, ".toml": _parse_toml}.get(path.suffix.lower(), _parse_yaml)
    try:
        text = read_text(path, max_bytes=limits.MAX_RECIPE_BYTES)
        document = parse(_PASTED_SPACES.sub(lambda match: match[0].replace("\xa0", " "), text))
        _check_depth(document)
    except HarmonizeError as error:
        raise HarmonizeError(f"{path}: {error}") from None
    return document


def _too_deep() -> HarmonizeError:
    return HarmonizeError(f"it nests more than {limits.MAX_RECIPE_DEPTH} levels deep. Flatten it.")


def _check_depth(document: Any) -> None:
    level = [document]
    for _ in range(limits.MAX_RECIPE_DEPTH + 1):
        groups = (
            v.values() if isinstance(v, dict) else v for v in level if isinstance(v, dict | list)
        )
        level = [value for group in groups for value in group]
    if level:
        raise _too_deep()


def _unique(pairs: Iterable[tuple[Any, Any]], where: str = "") -> dict[Any, Any]:
    mapping = {}
    for key, value in pairs:
        if key in mapping:
            raise HarmonizeError(f"the key '{key}' is given twice{where}. Remove one.")
        mapping[key] = value
    return mapping


def parse_json(text: str, *, unique_keys: bool = True) -> Any:
    """JSON, with a message for whatever is wrong in it."""
    try:
        return json.loads(text, strict=False, object_pairs_hook=_unique if unique_keys else dict)
    except ValueError as error:
        raise HarmonizeError(
            f"it is not valid JSON: {error}. JSON needs straight double quotes, and allows "
            "neither comments nor a comma before a closing bracket."
        ) from None
    except RecursionError:
        raise _too_deep() from None


def _parse_toml(text: str) -> Any:
    if _DEEP_TOML_KEY.search(text):  # tomllib's memory grows with the square of a key's length
        raise _too_deep()
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise HarmonizeError(
            f"it is not valid TOML: {error}. Text, and numbers such as 010, need straight quotes."
        ) from None
    except RecursionError:
        raise _too_deep() from None


def _parse_yaml(text: str) -> Any:
    text = "\n".join(line.rstrip(" \t") for line in text.split("\n"))
    try:
        _check_yaml_size(text)
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.YAMLError as error:
        raise HarmonizeError(f"it is not valid YAML: {_explain(error, text)}") from None
    return root and _value(root, typed=False)


def _check_yaml_size(text: str) -> None:
    """Count levels and values as aliases would expand them, before anything is built."""
    total = 0
    opened: list[tuple[str | None, int]] = []
    sizes: dict[str | None, int] = {}
    for event in yaml.parse(text, yaml.BaseLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, total))
            total += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = total - before
        elif isinstance(event, yaml.ScalarEvent):
            sizes[event.anchor] = 1 + len(event.value) // 100
            total += sizes[event.anchor]
        elif isinstance(event, yaml.AliasEvent):
            total += sizes.get(event.anchor, 1)
        if len(opened) > limits.MAX_RECIPE_DEPTH:
            raise _too_deep()
        if total > limits.MAX_RECIPE_VALUES:
            raise HarmonizeError(
                f"it holds more than {limits.MAX_RECIPE_VALUES:,} values, counting what its "
                "aliases repeat. Use path patterns instead of lists."
            )


def _value(node: yaml.Node, *, typed: bool, depth: int = 0) -> Any:
    """``typed`` holds below ``options``, whose values go to another library as they are."""
    if depth > limits.MAX_RECIPE_DEPTH:
        raise _too_deep()
    if node.tag not in _TAGS:
        raise HarmonizeError(
            f"line {node.start_mark.line + 1} has the tag '{node.tag}', and a recipe is plain "
            "data. Remove the tag, or put the value in quotes."
        )
    if isinstance(node, yaml.SequenceNode):
        return [_value(item, typed=typed, depth=depth + 1) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        return _mapping(node, typed=typed, depth=depth)
    if getattr(node, "style", None):
        return node.value
    if node.value in _NULLS:
        return None
    return _typed(node.value) if typed else node.value


def _mapping(node: yaml.MappingNode, *, typed: bool, depth: int) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    pairs = []
    where = f" in the block at line {node.start_mark.line + 1}"
    for key_node, value_node in node.value:
        parts = key_node.value if isinstance(key_node, yaml.SequenceNode) else [key_node]
        if not all(isinstance(part, yaml.ScalarNode) for part in parts):
            raise HarmonizeError(f"a key{where} is not text. Put it in quotes.")
        key = ", ".join(part.value for part in parts)
        value = _value(value_node, typed=typed or key == "options", depth=depth + 1)
        bases = value if isinstance(value, list) else [value]
        if key == "<<" and all(isinstance(base, dict) for base in bases):
            for base in bases:
                merged = base | merged
        else:
            pairs.append((key, value))
    return merged | _unique(pairs, where)


def _typed(text: str) -> Any:
    if re.fullmatch(r"[-+]?(0|[1-9][0-9]{0,17})", text):
        return int(text)
    if re.fullmatch(r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?", text):
        return float(text)
    return _BOOLEANS.get(text.casefold(), text)


def _explain(error: yaml.YAMLError, text: str) -> str:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return f"{str(error).splitlines()[0]}. Remove that character."
    line = [*text.split("\n"), ""][mark.line]
    if "\t" in line:
        remedy = "Use spaces, not tabs."
    elif "\\" in line:
        remedy = "Write paths with /, or in single quotes."
    elif re.search(r":\s+[{*%@]|:.*: ", line):
        remedy = "A value that begins with { or *, or holds a colon, needs quotes."
    else:
        remedy = "Check the indentation, quotes and brackets there and just above."
    problem = getattr(error, "problem", "")
    return f"{problem} at line {mark.line + 1} ({line.strip()[:80]}). {remedy}"
