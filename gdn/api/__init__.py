"""The public calls, a module each. The commands in `gdn.cli` wrap them."""
