"""Names why a model fails when each row has its own null, with the search of `engine.causes`."""
