"""All that we use of Hydra's internals: what only `@hydra.main` reaches, and `compose` does not."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

import hydra.version
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path, get_args_parser
from hydra.core.global_hydra import GlobalHydra


def flag_parser() -> argparse.ArgumentParser:
    """Hydra's flags, of which a later `add_argument` may replace one."""
    # Python 3.14 checks that each help is text, and Hydra makes one only when it is shown.
    argparse.ArgumentParser._check_help = lambda *_: None  # type: ignore[attr-defined]
    try:
        hydras = get_args_parser()
    finally:
        del argparse.ArgumentParser._check_help  # type: ignore[attr-defined]
    return argparse.ArgumentParser(
        "krigbench", parents=[hydras], add_help=False, conflict_handler="resolve"
    )


def initialize(shipped: Path, own_folders: Sequence[Path]) -> None:
    """`hydra.initialize_config_dir` cannot put a user's folder ahead of the shipped one."""
    hydra.version.setbase("1.3")
    GlobalHydra.instance().clear()
    search_path = create_config_search_path(f"file://{shipped}")
    for folder in own_folders:
        search_path.prepend("command-line", f"file://{folder}", "main")
    Hydra.create_main_hydra2("krigbench", search_path)


def show_help(name: str, parser: argparse.ArgumentParser) -> None:
    _hydra().hydra_help(name, parser, argparse.Namespace(overrides=[]))


def show_info(topic: str, name: str, words: list[str]) -> None:
    _hydra().show_info(topic, name, words)


def multirun(name: str, job: Callable[[object], None], words: list[str]) -> None:
    _hydra().multirun(name, job, words)


def _hydra() -> Hydra:
    started = GlobalHydra.instance().hydra
    assert started
    return started
