"""The family "auto": triggering against its rivals."""
