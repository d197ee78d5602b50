"""What users store: the file format of a saved model, and the names in old pickles."""
