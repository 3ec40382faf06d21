"""`python -m gdn.train`, which is `gdn train`."""

from gdn.cli import program

if __name__ == "__main__":
    raise SystemExit(program("train"))
