"""The message-passing network and the heads. Plain torch: no Lightning, no files."""
