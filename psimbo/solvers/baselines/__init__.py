"""The established methods that the paper's and this project's are compared with."""
