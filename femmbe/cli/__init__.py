"""The `femmbe` command."""
