"""Model format 2: a list of objects, each a storable class's fields or a plugin's options.

An object refers to earlier ones by their place, so members share their runs. Only classes that
were marked `storable` and plugins that are registered are ever built from a file.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from krigbench.data.arrays import Array
from krigbench.data.errors import InputError
from krigbench.gp.surrogate import Surrogate
from krigbench.models.storage.classes import STORABLE
from krigbench.plugin import registry
from krigbench.plugin.registry import identity

Json = Any

_MOST_OBJECTS = 100_000
_MOST_INLINE = 256  # numbers of an array that stays in the header


class Unnamed(Exception):
    """Its argument is an object that a file could not find again."""


def is_storable(value: object) -> bool:
    """Whether it is no surrogate that has to be fitted again, and holds none."""
    try:
        Encoder().encode(value)
    except Unnamed as unnamed:
        return not isinstance(unnamed.args[0], Surrogate)
    return True


def kind_of(part: object) -> str | None:
    """The kind of plugin, which its base class is named after."""
    bases = (base.__name__.lower() for base in reversed(type(part).__mro__))
    return next((base for base in bases if base in registry.PACKAGES), None)


class Encoder:
    def __init__(self) -> None:
        self.objects: list[Json] = []
        self.arrays: dict[str, Array] = {}
        self._names = {identity(kind): name for name, (kind, _) in STORABLE.items()}
        self._seen: dict[int, tuple[object, Json]] = {}  # holding each keeps its id unique

    def encode(self, value: object) -> Json:
        if value is None or isinstance(value, str | int | float | np.generic):
            return value.item() if isinstance(value, np.generic) else value
        if isinstance(value, Mapping):
            return {"mapping": {key: self.encode(item) for key, item in value.items()}}
        if isinstance(value, list | tuple) and identity(type(value)) not in self._names:
            return [self.encode(item) for item in value]
        if isinstance(value, np.ndarray) and 0 < value.size <= _MOST_INLINE:
            return {"numbers": value.tolist()}
        return self._once(value)

    def _once(self, value: object) -> Json:
        if id(value) not in self._seen:
            if isinstance(value, np.ndarray):
                reference: Json = {"array": f"a{len(self.arrays)}"}
                self.arrays[reference["array"]] = value
            else:
                self.objects.append(self._describe(value))
                reference = {"object": len(self.objects) - 1}
            self._seen[id(value)] = value, reference
        return self._seen[id(value)][1]

    def _describe(self, value: Any) -> Json:
        if stored_name := self._names.get(identity(type(value))):
            renamed = STORABLE[stored_name][1]
            names = getattr(value, "_fields", None) or [
                field.name
                for field in dataclasses.fields(value)
                if field.init and field.metadata.get("stored", True) and not _unset(value, field)
            ]
            fields = {renamed.get(name, name): self.encode(getattr(value, name)) for name in names}
            return {"class": stored_name, "fields": fields}
        if (kind := kind_of(value)) and (described := registry.describe(kind, value)):
            return {"plugin": kind, "options": described}
        raise Unnamed(value)


def _unset(value: object, field: "dataclasses.Field[Any]") -> bool:
    """Left out of the file, so that a release from before that field can open it."""
    found = getattr(value, field.name)
    return any(found is empty and field.default is empty for empty in (None, ()))


class Decoder:
    def __init__(self, objects: list[Json], arrays: Mapping[str, Array]) -> None:
        if len(objects) > _MOST_OBJECTS:
            raise ValueError("it has more parts than any model")
        self.arrays = arrays
        self.objects: list[object] = []
        for stored in objects:
            self.objects.append(self._build(stored))

    def decode(self, stored: Json) -> Any:
        if isinstance(stored, list):
            return tuple(map(self.decode, stored))
        if not isinstance(stored, dict):
            return stored
        ((form, content),) = stored.items()
        if form == "mapping":
            return {key: self.decode(item) for key, item in content.items()}
        if form == "numbers":
            return np.array(content)
        return self.arrays[content] if form == "array" else self.objects[content]

    def _build(self, stored: Json) -> object:
        if "plugin" in stored:
            return registry.create(stored["plugin"], stored["options"])
        kind, renamed = _storable_class(stored["class"])
        own = {in_file: name for name, in_file in renamed.items()}
        built = kind(**{own.get(k, k): self.decode(field) for k, field in stored["fields"].items()})
        if hasattr(built, "verify"):
            built.verify()
        return built


def spelt_out(value: object) -> object:
    """Plain values that are equal for two objects exactly if their files would mean the same."""
    encoder = Encoder()

    def expand(stored: Json) -> object:
        if isinstance(stored, list):
            return [expand(item) for item in stored]
        if not isinstance(stored, dict):
            return "NaN" if stored != stored else stored
        if stored.keys() == {"object"}:
            return expand(encoder.objects[stored["object"]])
        if stored.keys() == {"array"}:
            return encoder.arrays[stored["array"]].tobytes()
        return {key: expand(item) for key, item in stored.items()}

    return expand(encoder.encode(value))


def _storable_class(name: str) -> tuple[type, dict[str, str]]:
    for kind in registry.PACKAGES:  # importing a plugin marks its classes
        if name not in STORABLE:
            registry.plugins(kind)
    if name not in STORABLE:
        raise InputError(
            f"The model has a part {name!r} that no plugin here provides. Name the folder of its "
            "plugin in plugin_dir, or upgrade krigbench."
        )
    return STORABLE[name]
