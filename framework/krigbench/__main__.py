"""`python -m krigbench`."""

from krigbench.cli import main

raise SystemExit(main())
