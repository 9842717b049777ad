"""A row of results, and its values as text. The logging process imports this, and no model."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

Row = dict[str, Any]


def digest(*values: object) -> str:
    text = json.dumps(values, sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def as_text(value: object) -> str:
    if isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=repr)


def run_name(row: Mapping[str, object]) -> str:
    return f"{row['method']} · {row['setting']} · n={row['n']} seed={row['seed']}"
