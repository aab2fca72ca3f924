"""Starting values, solvers and standard errors."""
