"""One module for each revision of the schema, as listed in `models.schema.REVISIONS`."""
