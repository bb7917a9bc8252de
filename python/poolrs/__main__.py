"""The command line, as ``python -m poolrs``."""

from ._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
