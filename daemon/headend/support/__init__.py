"""What every other part uses: errors, values, limits and the log."""
