"""What lmigen's commands share with those of a bundle: options, output, logging and exit codes."""
