"""`python -m gdn.train`, which is `gdn train`."""

import sys

from gdn.cli import main

if __name__ == "__main__":
    raise SystemExit(main(["train", *sys.argv[1:]]))
