"""In: a task, and a form of controller with few parameters. Out: the best one that a local search finds, certified."""
