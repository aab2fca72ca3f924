"""Numbers at age, and numbers at age and length."""
