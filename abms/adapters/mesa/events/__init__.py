"""Watching a Mesa model act. `hooks` report to a `recorder`, which keeps the log."""
