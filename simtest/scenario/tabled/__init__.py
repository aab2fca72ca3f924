"""A truth that is given as tables: its arrays, its samples, and the pooled description that estimators inherit."""
