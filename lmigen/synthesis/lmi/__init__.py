"""The LMI route. In: a task. Out: a certified controller from the paper's LMIs, or dual points that deny one."""
