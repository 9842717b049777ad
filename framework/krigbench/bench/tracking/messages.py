"""What passes between the tracker and the process that writes to the store."""

from typing import NamedTuple

Arguments = tuple[object, ...]


class Reply(NamedTuple):
    fault: str | None = None
    passing: bool = False  # the fault may go away by itself
    advanced: bool = False  # a part of the call got through
    reached: bool = True  # the store has answered at some time
    notices: tuple[str, ...] = ()
    page: str | None = None  # of this command's runs in the UI
