"""The result folder, plots and the report."""
