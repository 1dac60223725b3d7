"""The project's file formats, and the reading and writing that all files share."""
