"""Reading and writing users' files. Nothing here knows the model."""
