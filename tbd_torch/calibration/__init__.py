"""Finding the parameters of a model from a recording alone."""
