"""The API, the command line and the scheduler."""
