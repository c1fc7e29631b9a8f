"""From a field and options to written members: what the command line, the API and the workflow share."""
