"""In: a study file. Out: a table and a report of many designs, by way of cases, runs, workers and a store."""
