"""One HTML page that needs no network."""

import base64
import os
from collections.abc import Sequence

import jinja2

from krigbench.data.files import atomic_write
from krigbench.plugin.blocks import Block, format_cell


def write_page(path: str | os.PathLike[str], title: str, blocks: Sequence[Block]) -> None:
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    environment.filters["cell"] = format_cell
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    kinds = [(type(block).__name__, block) for block in blocks]
    page = environment.get_template("page.html").render(title=title, blocks=kinds)
    with atomic_write(path) as file:
        file.write(page.encode(errors="replace"))
