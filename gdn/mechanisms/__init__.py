"""All that a surrogate can learn, a module or folder each. `table` lists them."""
