"""The database: its tables, how it is opened, and the ledger of jobs. SQLite and PostgreSQL share all of it."""
