"""Other warehouses' SQL, and subqueries as table arguments."""
