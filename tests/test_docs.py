"""The manual's commands and code, run as they are printed."""

import re
import shlex
import shutil

import pytest

import krigbench as kb
from conftest import ROOT
from krigbench import plugin

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "(?:sh|python)")], ids=lambda p: p.name
)
def test_commands_and_code_run(page, cli, shell, tmp_path, own_plugins):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for line in "".join(blocks(page, "sh")).splitlines():
        words = shlex.split(line, comments=True)
        if "plugin_dir=examples" in words:  # a fresh process has to find the plugin
            assert "nearest k=4" in shell.run(*words[2:], "tracking.enabled=false")
        elif words[:2] == ["python", "run.py"]:
            # A study takes minutes, so it is only composed.
            cli(*words[2:], *["--cfg", "job"] * ("study=" in line))
    exec("\n".join(blocks(page, "python")), {"__name__": "__main__"})


def test_the_example_configs_compose(cli, tmp_path):
    for text in blocks(ROOT / "docs/configs.md", "yaml"):
        first = text.splitlines()[0].removeprefix("# ")
        path = tmp_path / ("mine/experiment/sizes.yaml" if "@package" in first else first)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    shown = cli("--config-dir", "mine", "--config-name", "nightly", "--cfg", "job")
    assert "kernel: matern32" in shown and "name: branin" in shown and "replicates: 20" in shown
    shown = cli("--config-dir", "mine", "+experiment=sizes", "--cfg", "job")
    assert "name: piston" in shown and "replicates: 5" in shown


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_and_kind_of_plugin_is_documented():
    api, guide = ((ROOT / f"docs/{name}.md").read_text("utf-8") for name in ("api", "plugins"))
    assert [name for name in kb.__all__ if f"::: krigbench.{name}\n" not in api] == []
    assert [kind for kind in kb.registry.PACKAGES if f"\n| `{kind}` |" not in guide] == []
    tables = guide.partition("## What `krigbench.plugin` holds")[2]
    listed = re.findall(r"`(\w+)`", "".join(re.findall(r"^\|[^|]*\|(.*)", tables, re.M)))
    assert sorted(listed) == sorted(plugin.__all__)
