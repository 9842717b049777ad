"""The same entry as the `krigbench` command: `python run.py --help`."""

from krigbench.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
