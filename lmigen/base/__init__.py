"""What every other package uses: errors, files, containers, budgets, threads and the array type."""
