"""Names why a null fails, as records with numbers. `report.causes` puts them into words."""
