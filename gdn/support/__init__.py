"""What every other package leans on: files, text, progress, random streams and workers."""
