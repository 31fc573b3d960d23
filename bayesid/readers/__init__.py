"""Reading users' models and data. Their files are parsed, never handed to another program."""
