"""The running of a study: jobs, local and remote workers, and the store of finished runs."""
