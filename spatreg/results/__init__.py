"""What `fit()` returns: estimates, predictions and reports."""
