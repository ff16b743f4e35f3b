"""The metrics, statistics, tables and rankings that all tasks share."""
