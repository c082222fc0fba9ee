"""From bytes to a table, to columns, to events."""
