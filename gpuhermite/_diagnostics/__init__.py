"""What this machine can run, and comparisons that show whether it runs it right."""
