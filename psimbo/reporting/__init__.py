"""The figures and the parts of the HTML report that all tasks share."""
