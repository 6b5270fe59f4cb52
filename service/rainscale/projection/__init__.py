"""Climate projections: adjusting a model to the training climate, and the change it shows."""
