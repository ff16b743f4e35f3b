"""Online estimators of the cost's Hessian, of future signal values, and of delay and lag."""
