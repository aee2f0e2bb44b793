"""Files that hold no network: text, tables, edge lists and scenarios."""
