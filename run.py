"""The same entry as the `krigbench` command: `python run.py --help`.

The fish shell completes a script's arguments only if it finds the words @hydra.main here.
"""

from krigbench.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
