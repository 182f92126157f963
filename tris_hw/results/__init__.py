"""One typed result for each command. It feeds the JSON, the terminal, the report and Python."""
