"""Records readings in an SQLite file, and reads them back. It knows nothing of OPC UA."""
