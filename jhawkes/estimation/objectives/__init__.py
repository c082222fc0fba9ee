"""What each estimator minimises."""
