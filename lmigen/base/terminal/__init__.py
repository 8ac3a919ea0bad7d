"""What lmigen's commands share with those of a bundle. In: options and an answer. Out: text and an exit code."""
