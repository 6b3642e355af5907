"""What every layer uses: errors, text, units, expressions and the installed libraries."""
