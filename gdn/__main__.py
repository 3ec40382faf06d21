"""`python -m gdn`."""

from gdn.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
