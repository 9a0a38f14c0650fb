"""What is computed. An operator turns a task on one back end's real arrays into plans."""
